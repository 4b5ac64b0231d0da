"""Payloads and tables, turned into readings."""

"""Reliability numerics: structures, time reserve, bounds, diagnostics and barriers."""

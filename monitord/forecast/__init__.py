"""Forecasting numerics. No I/O and no clock: readings go in, frozen results come out."""

"""The one form in which data reaches the engine."""

from typing import NamedTuple

from monitord.forecast.contract import Value

DEFAULT_ASSET = "default"
"""The asset of a topic with no capture, and of a table with no `asset` column."""


class Reading(NamedTuple):
    asset: str
    parameter: str
    time: float
    """Unix seconds, or the counter of a usage clock."""
    value: Value


class Rejection(NamedTuple):
    """Why a message, or a cell, gave a parameter no reading."""

    parameter: str
    reason: str
    """One of a fixed few words, since it becomes a metric label."""
    detail: str
    """A short sentence for a person."""

"""Picks out the series that a sweep has to look at, so that it need not visit the others.

Most series were heard a moment ago, and cannot be overdue for a while. All are gone through now
and then, to find those that could be before the next time.
"""

import math
from collections.abc import Mapping

from monitord.series.presence import allowed_silence
from monitord.series.records import Key
from monitord.series.series import Series

_AHEAD = 15.0  # seconds


class QuietSeries:
    def __init__(self) -> None:
        self._keys: dict[Key, None] = {}
        self._picked_at = -math.inf

    def __len__(self) -> int:
        return len(self._keys)

    def add(self, key: Key) -> None:
        """For a series that is new, or has changed by more than a routine reading."""
        self._keys[key] = None

    def among(self, every: Mapping[Key, Series], now: float) -> list[Series]:
        """Those that are stale, may be overdue, or have a value that holds while time passes."""
        if not self._picked_at <= now < self._picked_at + _AHEAD:
            self._picked_at = now
            self._keys = {key: None for key, one in every.items() if _is_quiet(one, now + _AHEAD)}
        return [every[key] for key in self._keys if key in every]


def _is_quiet(series: Series, until: float) -> bool:
    """By the least silence that is ever allowed, since further readings may shorten its own."""
    model = series.model
    may_be_overdue = until - series.heard >= allowed_silence(model.parameter)
    return may_be_overdue or model.task.on_change or series.stale is not None

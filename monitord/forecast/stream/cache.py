"""A fit as named arrays. Unlike the buffer it can be made again, so a release may discard it."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from monitord.forecast.contract import Floats, State, Task
from monitord.forecast.expansion import FORMS

_VERSION = 2
"""Raise this whenever a fit's fields, or the way they are computed, change."""


def tag(task: Task) -> Floats:
    """A cached fit is good only under the tag that it was saved with."""
    method = ("auto", *FORMS).index(task.method)
    question = [task.lower, task.upper, task.reserve, task.reach, *task.horizons]
    return np.array([_VERSION, method, *question], dtype=np.float64)


def flatten(value: Any, name: str) -> State:
    """The fields of nested dataclasses, under dotted names."""
    if not is_dataclass(value):
        return {name: np.array(value)}
    return {
        key: array
        for field in fields(value)
        for key, array in flatten(getattr(value, field.name), f"{name}.{field.name}").items()
    }


def rebuild(kind: Any, state: State, name: str) -> Any:
    """The inverse of `flatten`."""
    if not is_dataclass(kind):
        return state[name].item() if kind in (int, float) else state[name]
    parts = [rebuild(field.type, state, f"{name}.{field.name}") for field in fields(kind)]
    return kind(*parts)  # type: ignore[operator]

"""A fit as named arrays. Unlike the buffer it can be made again, so a release may discard it."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np

from monitord.forecast.contract import Floats, State, Task
from monitord.forecast.expansion import FORMS

_PREFIX = "fit.model."
_NUMBERS = "fit.numbers"
_VERSION = 2
"""Raise this whenever a fit's fields, or the way they are computed, change."""


def tag(task: Task) -> Floats:
    """A cached fit is good only under the tag that it was saved with."""
    method = ("auto", *FORMS).index(task.method)
    question = [task.lower, task.upper, task.reserve, task.reach, *task.horizons]
    return np.array([_VERSION, method, *question], dtype=np.float64)


def flatten(value: Any) -> State:
    """Nested dataclasses: each array under its dotted name, and all single numbers in one."""
    state, numbers = {}, []
    for name, kind in _leaves(value.__class__):
        if kind is None:
            state[_PREFIX + name] = np.array(attrgetter(name)(value))
        else:
            numbers.append(attrgetter(name)(value))
    return {**state, _NUMBERS: np.array(numbers, dtype=np.float64)}


def rebuild(kind: Any, state: State) -> Any:
    """The inverse of `flatten`."""
    numbers = iter(state[_NUMBERS].tolist())
    leaves = [
        state[_PREFIX + name] if number is None else number(next(numbers))
        for name, number in _leaves(kind)
    ]
    return _assemble(kind, iter(leaves))


def _assemble(kind: Any, leaves: Iterator[Any]) -> Any:
    parts = _parts(kind).values()
    return kind(*[_assemble(part, leaves) if part else next(leaves) for part in parts])


@cache
def _parts(kind: Any) -> dict[str, Any]:
    """For each field, its type if that is a dataclass, or else None."""
    return {field.name: field.type if is_dataclass(field.type) else None for field in fields(kind)}


@cache
def _leaves(kind: Any) -> list[tuple[str, Any]]:
    """Dotted names, each with `int` or `float` if it is a single number, or else None."""
    leaves = []
    for field in fields(kind):
        if part := _parts(kind)[field.name]:
            leaves += [(f"{field.name}.{name}", number) for name, number in _leaves(part)]
        else:
            leaves.append((field.name, field.type if field.type in (int, float) else None))
    return leaves

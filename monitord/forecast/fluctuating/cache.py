"""A fit as named arrays. Unlike the buffer it can be made again, so a release may discard it."""

import zlib
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, get_args, get_type_hints

import numpy as np

from monitord.forecast.contract import State, Task
from monitord.forecast.fluctuating.model import Model

_VERSION = 8
"""Raise this whenever a fit's fields, or the way they are computed, change."""
_ALIGNMENT = 8  # bytes


def saved(model: Model, task: Task, settlement: int) -> State:
    """Its single numbers; each array's start, type and shape; and the arrays, end to end."""
    arrays, layout = bytearray(), list[tuple[int, ...]]()
    numbers = [_tag(task), settlement]

    def add(value: Any) -> None:
        for name, kind, optional in _fields(value.__class__):
            part = getattr(value, name)
            if optional:
                numbers.append(part is not None)
            if kind in (int, float):
                numbers.append(part)
            elif kind is None:
                shape = (*part.shape, 0, 0)[:3]
                layout.append((len(arrays), ord(part.dtype.char), part.ndim, *shape))
                arrays.extend(part.tobytes() + bytes(-part.nbytes % _ALIGNMENT))
            elif part is not None:
                add(part)

    add(model)
    return {
        "fit.scalars": np.array(numbers),
        "fit.layout": np.array(layout, np.int32),
        "fit.arrays": np.array(arrays),
    }


def restored(state: State, task: Task, settlement: int) -> Model | None:
    """The saved fit, if it was made by this release, for this task and from these rows."""
    numbers = iter(state["fit.scalars"].tolist() if "fit.scalars" in state else ())
    if (next(numbers, None), next(numbers, None)) != (_tag(task), settlement):
        return None
    data = state["fit.arrays"]
    arrays: list[Any] = [
        np.ndarray(shape[:axes], chr(kind), data, start)
        for start, kind, axes, *shape in state["fit.layout"].tolist()
    ]
    model: Model = _built(Model, numbers, iter(arrays))
    return model


def as_restored(model: Model, task: Task) -> Model:
    """With the types and the layout in memory that `restored` gives, and so the same rounding."""
    return restored(saved(model, task, 0), task, 0) or model


def _built(kind: Any, numbers: Iterator[float], arrays: Iterator[Any]) -> Any:
    parts = []
    for _, part, optional in _fields(kind):
        if part is None:
            parts.append(next(arrays))
        elif part is float or part is int:
            parts.append(part(next(numbers)))
        else:
            parts.append(_built(part, numbers, arrays) if not optional or next(numbers) else None)
    return kind(*parts)


@lru_cache(maxsize=256)
def _tag(task: Task) -> int:
    question = [*map(float, (task.lower, task.upper, task.reserve, *task.horizons))]
    return zlib.crc32(repr((_VERSION, question, task.method, task.drivers, task.timezone)).encode())


@cache
def _fields(kind: Any) -> list[tuple[str, Any, bool]]:
    """Each field's name; its type, or None for an array; and whether it may be None."""
    found = []
    for name, hint in get_type_hints(kind).items():
        optional = type(None) in get_args(hint)
        own = get_args(hint)[0] if optional else hint
        found.append(
            (name, own if own in (int, float) or hasattr(own, "_fields") else None, optional)
        )
    return found

"""Protection barriers, whose keys are changed now and then."""

import math
from typing import Literal, NamedTuple


class Time(NamedTuple):
    mean: float
    law: Literal["constant", "exponential"]


FOREVER = Time(math.inf, "exponential")


def overcoming_chance(change: Time, attack: Time, confidentiality: Time = FOREVER) -> float:
    """The chance that an attack is through before the next change, and while it still matters."""
    f, u, h = change.mean, attack.mean, confidentiality.mean
    regular, deadline = change.law == "constant", confidentiality.law == "constant"
    if attack.law == "constant":
        unchanged = max(0.0, 1 - u / f) if regular else math.exp(-u / f)
        return unchanged * (u < h if deadline else math.exp(-u / h))
    if not deadline:
        k = 1 / u + 1 / h
        return _through_in_time(k * f) / (k * u) if regular else 1 / u / (k + 1 / f)
    if not regular:
        return -f / (f + u) * math.expm1(-h / u - h / f)
    c = min(h, f)
    return -(1 - c / f) * math.expm1(-c / u) + c / f * _through_in_time(c / u)


def _through_in_time(x: float) -> float:
    """The chance that a standard exponential time is below one that is uniform up to x."""
    return x / 2 - x * x / 6 + x**3 / 24 if x < 1e-4 else 1 + math.expm1(-x) / x

"""Choosing among designs, and finding how far one setting can go."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Candidate:
    name: str
    cost: float
    operating_cost: float
    probability: float | None
    """None when it cannot be told; such a candidate is never chosen."""


def affordable(
    candidates: Iterable[Candidate], budget: float | None, operating_budget: float | None
) -> list[Candidate]:
    return [
        candidate
        for candidate in candidates
        if (budget is None or candidate.cost <= budget)
        and (operating_budget is None or candidate.operating_cost <= operating_budget)
    ]


def cheapest(candidates: Iterable[Candidate], required: float) -> Candidate | None:
    """Of those that reach `required`. Ties go to the lower operating cost, then the safer one."""
    return min(
        (c for c in candidates if c.probability is not None and c.probability >= required),
        key=lambda c: (c.cost, c.operating_cost, -(c.probability or 0.0)),
        default=None,
    )


def most_reliable(candidates: Iterable[Candidate]) -> Candidate | None:
    """Ties go to the cheaper one."""
    return min(
        (c for c in candidates if c.probability is not None),
        key=lambda c: (-(c.probability or 0.0), c.cost, c.operating_cost),
        default=None,
    )


def last_admissible(admissible: Callable[[float], bool], good: float, bad: float) -> float:
    """The admissible setting nearest to `bad`, to seven digits. Both ends are above zero."""
    while abs(math.log(good / bad)) > 1e-7:
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if admissible(middle) else (good, middle)
    return good

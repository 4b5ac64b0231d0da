"""Orders in which a decision diagram may ask about its inputs.

The order decides whether a diagram has a thousand nodes or a billion. Each of these keeps the
inputs of a gate close together in its own way, and none is best for every system.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

_MOST_FOR_COSTLY_ORDERS = 1000


@dataclass(frozen=True, slots=True)
class Gate:
    """Fails when `failures` of its inputs have. An input is a gate or a part, by its number."""

    failures: int
    inputs: tuple[int, ...]


def orders(gates: Mapping[int, Gate]) -> Iterator[tuple[int, ...]]:
    """The cheapest to work out come first. Each gate follows the gates among its inputs."""
    below: dict[int, frozenset[int]] = {}
    for number, gate in gates.items():
        for i in gate.inputs:
            below.setdefault(i, frozenset([i]))
        below[number] = frozenset().union(*(below[i] for i in gate.inputs))
    yield _depth_first(gates, dict.fromkeys(below, 0))
    if len(gates) > 1 and len(below) <= _MOST_FOR_COSTLY_ORDERS:
        spectral = _spectral(gates, sorted(below))
        yield spectral
        yield spectral[::-1]
        yield _nearest_gate_first({number: below[number] for number in gates})
    yield _depth_first(gates, {number: -len(inputs) for number, inputs in below.items()})
    yield _depth_first(gates, {number: len(inputs) for number, inputs in below.items()})


def _depth_first(gates: Mapping[int, Gate], precedence: Mapping[int, int]) -> tuple[int, ...]:
    order: dict[int, None] = {}
    waiting = list(gates)[-1:]
    while waiting:
        number = waiting.pop()
        if number in gates and number not in order:
            waiting.extend(sorted(gates[number].inputs, key=precedence.__getitem__)[::-1])
        order[number] = None
    return tuple(number for number in order if number not in gates)


def _spectral(gates: Mapping[int, Gate], numbers: list[int]) -> tuple[int, ...]:
    """Along the line that keeps the wires shortest: the graph's Fiedler vector."""
    wired = np.zeros((len(numbers), len(numbers)))
    for number, gate in gates.items():
        wired[numbers.index(number), np.searchsorted(numbers, gate.inputs)] = 1
    wired += wired.T
    places = np.linalg.eigh(np.diag(wired.sum(axis=1)) - wired)[1][:, 1]
    return tuple(numbers[i] for i in np.argsort(places) if numbers[i] not in gates)


def _nearest_gate_first(below: Mapping[int, frozenset[int]]) -> tuple[int, ...]:
    """Again and again, finish the gate that is nearest to being decided."""
    order: list[int] = []
    left = dict(below)
    while left:
        taken = left[min(left, key=lambda n: len(left[n]) ** 2 / len(below[n]))]
        order += sorted(taken, key=lambda i: -sum(i in inputs for inputs in left.values()))
        left = {number: inputs - taken for number, inputs in left.items() if inputs - taken}
    return tuple(order)

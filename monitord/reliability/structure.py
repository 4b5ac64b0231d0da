"""The exact risk of a system of independent parts, some of which are used in several places."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cache
from typing import Generic, TypeVar

import numpy as np
from numpy.polynomial.legendre import leggauss

from monitord.forecast.contract import Floats
from monitord.reliability.diagram import Diagram
from monitord.reliability.ordering import Gate

Name = TypeVar("Name", bound=Hashable)

_MOST_VALUES = 2_000_000
"""Columns are taken a few at a time, so that a large diagram does not need gigabytes."""


class Structure(Generic[Name]):
    """A gate whose parts nothing else uses is a module: it gets a small diagram of its own."""

    def __init__(self, gates: Mapping[Name, tuple[int, Sequence[Name]]], top: Name) -> None:
        """`gates` gives how many inputs each gate needs working, and those inputs; no cycles."""
        names = _bottom_up(gates, top)
        self.parts = tuple(name for name in names if name not in gates)
        self.gates = tuple(name for name in names if name in gates)
        """Bottom up."""
        numbers = {name: number for number, name in enumerate(self.parts + self.gates)}
        numbered = {}
        for name in self.gates:
            needed, inputs = gates[name]
            failures = len(inputs) - needed + 1
            numbered[numbers[name]] = Gate(failures, tuple(numbers[i] for i in inputs))
        self._top = len(names) - 1
        numbered = _bundled(numbered, len(names))
        self._gate_rows = len(numbered)
        self._modules = {root: Diagram(own) for root, own in _modules(numbered).items()}
        self.size = sum(diagram.size for diagram in self._modules.values())

    def risk(self, risks: Floats) -> Floats:
        """The system's risk for each column of `risks`, which has a row for each of `parts`."""
        tops: list[Floats] = []
        for table in self._tables(risks):
            for root, diagram in self._modules.items():
                table[root] = diagram.values(table)[-1]
            tops.append(table[self._top])
        return np.concatenate(tops).clip(0.0, 1.0)

    def risk_and_slopes(self, risks: Floats) -> tuple[Floats, Floats]:
        """Also the chance that the system stands or falls with each part (Birnbaum importance)."""
        tops, slopes = [], []
        for table in self._tables(risks):
            values = {}
            for root, diagram in self._modules.items():
                values[root] = diagram.values(table)
                table[root] = values[root][-1]
            slope = np.zeros_like(table)
            slope[self._top] = 1.0
            for root, diagram in reversed(self._modules.items()):
                for asked, own in diagram.slopes(table, values[root]):
                    slope[asked] = own * slope[root]
            tops.append(table[self._top])
            slopes.append(slope[: len(self.parts)])
        return np.clip(np.concatenate(tops), 0.0, 1.0), np.maximum(np.hstack(slopes), 0.0)

    def shares(self, risks: Floats) -> Floats:
        """The system's risk, divided among its parts, which each have one risk.

        All risks are raised from zero in proportion, and each part is charged with the rise
        that it causes (the Aumann-Shapley rule). Unlike the gain from making one part perfect,
        that still names the culprits when two of them would each bring the system down.
        """
        fractions, weights = _ramp(min(32, len(self.parts) // 2 + 1))
        return risks * (self.risk_and_slopes(np.outer(risks, fractions))[1] @ weights)

    def _tables(self, risks: Floats) -> Iterator[Floats]:
        width = max(8, _MOST_VALUES // self.size)
        for start in range(0, risks.shape[1], width):
            columns = risks[:, start : start + width]
            yield np.vstack([columns, np.empty((self._gate_rows, columns.shape[1]))])


@cache
def _ramp(nodes: int) -> tuple[Floats, Floats]:
    positions, weights = leggauss(nodes)
    return (positions + 1) / 2, weights / 2


def _bottom_up(gates: Mapping[Name, tuple[int, Sequence[Name]]], top: Name) -> list[Name]:
    """Everything under `top`, depth first, with each gate after its inputs."""
    order, seen = [], {top}
    path = [(top, iter(gates[top][1]))]
    while path:
        name, inputs = path[-1]
        for unseen in inputs:
            if unseen not in seen:
                seen.add(unseen)
                path.append((unseen, iter(gates[unseen][1] if unseen in gates else ())))
                break
        else:
            order.append(name)
            path.pop()
    return order


def _bundled(gates: Mapping[int, Gate], first_free: int) -> dict[int, Gate]:
    """Gives the parts that only one series or parallel gate uses a gate, and so a module."""
    uses = Counter(i for gate in gates.values() for i in gate.inputs)
    bundled: dict[int, Gate] = {}
    for number, gate in gates.items():
        own = [i for i in gate.inputs if uses[i] == 1 and i not in gates]
        series = gate.failures == 1
        if 1 < len(own) < len(gate.inputs) and (series or gate.failures == len(gate.inputs)):
            bundled[first_free] = Gate(1 if series else len(own), tuple(own))
            inputs = (first_free, *(i for i in gate.inputs if uses[i] > 1 or i in gates))
            gate = Gate(1 if series else len(inputs), inputs)
            first_free += 1
        bundled[number] = gate
    return bundled


def _modules(gates: Mapping[int, Gate]) -> dict[int, dict[int, Gate]]:
    """The gates of each module, by its root; both are in bottom-up order. Sets are bit masks."""
    users: dict[int, int] = {}
    for number, gate in gates.items():
        for i in gate.inputs:
            users[i] = users.get(i, 0) | 1 << number
    inside: dict[int, int] = {}
    users_of_inside: dict[int, int] = {}
    for number, gate in gates.items():
        inside[number], users_of_inside[number] = 1 << number, 0
        for i in gate.inputs:
            inside[number] |= inside.get(i, 0)
            users_of_inside[number] |= users[i] | users_of_inside.get(i, 0)
    roots = {number: number for number in gates if not users_of_inside[number] & ~inside[number]}
    modules: dict[int, dict[int, Gate]] = {root: {} for root in roots}
    for number in reversed(list(gates)):
        for i in gates[number].inputs:
            roots.setdefault(i, roots[number])
    for number, gate in gates.items():
        modules[roots[number]][number] = gate
    return modules

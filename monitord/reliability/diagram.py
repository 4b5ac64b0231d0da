"""Binary decision diagrams of k-out-of-n gates, which count a shared part once.

A diagram says whether the top gate has failed. Nodes 0 and 1 are the answers no and yes, and
every other node asks whether one input has failed.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.contract import Floats
from monitord.reliability.ordering import Gate, orders

_EFFORTS = (30_000, 90_000, 300_000, 1_500_000)
"""The steps that an order may take by each round; in the end, some seconds in all."""


class TooEntangledError(Exception):
    """No order of the inputs that was tried gives a diagram of a workable size."""


@dataclass(frozen=True, slots=True)
class _Level:
    """The nodes that ask about one input, and where each leads if it works or has failed."""

    asks: int
    nodes: slice
    works: NDArray[np.intp]
    failed: NDArray[np.intp]


class Diagram:
    def __init__(self, gates: Mapping[int, Gate]) -> None:
        """Each gate comes after those among its inputs, so the last one is the top."""
        self._levels, self.size = _race(gates).levels()

    def values(self, risks: Floats) -> Floats:
        """The risk at every node, the top one last. `risks` has a row for each input's number."""
        values = np.empty((self.size, risks.shape[1]))
        values[0], values[1] = 0.0, 1.0
        for level in self._levels:
            works, own = values[level.works], values[level.nodes]
            np.subtract(values[level.failed], works, out=own)
            own *= risks[level.asks]
            own += works
        return values

    def slopes(self, risks: Floats, values: Floats) -> Iterator[tuple[int, Floats]]:
        """Each input, and how fast the top's risk grows with its risk (Birnbaum importance)."""
        reached = np.zeros_like(values)
        reached[-1] = 1.0
        columns = np.arange(values.shape[1])
        for level in reversed(self._levels):
            own = reached[level.nodes]
            yield level.asks, np.einsum("nt,nt->t", own, values[level.failed] - values[level.works])
            failing = own * risks[level.asks]
            for targets, share in ((level.failed, failing), (level.works, own - failing)):
                # With flat indices, add.at takes a path that is many times quicker.
                places = targets[:, None] * len(columns) + columns
                np.add.at(reached.ravel(), places.ravel(), share.ravel())


class _OutOfEffortError(Exception):
    pass


class _Builder:
    """Builds the diagram for one order of the inputs, and can be paused."""

    def __init__(self, gates: Mapping[int, Gate], order: Sequence[int]) -> None:
        self._order = order
        self._waiting = list(gates.items())[::-1]
        self._nodes = [(len(order), 0, 0), (len(order), 1, 1)]
        self._nodes += [(rank, 0, 1) for rank in range(len(order))]
        self._unique = {node: number for number, node in enumerate(self._nodes)}
        self._roots = {asked: 2 + rank for rank, asked in enumerate(order)}
        self._top = 0
        self._known: tuple[dict[int, int], dict[int, int]] = ({}, {})
        self._spent_on_finished = 0

    @property
    def progress(self) -> tuple[int, int]:
        return -len(self._waiting), -self._spent_on_finished

    def advance(self, effort: int) -> bool:
        """Go on until the diagram is whole, or `effort` steps have been taken since the start."""
        try:
            while self._waiting:
                number, gate = self._waiting[-1]
                self._top = self._roots[number] = self._at_least(gate, effort)
                self._waiting.pop()
                self._spent_on_finished = sum(map(len, self._known))
        except (_OutOfEffortError, RecursionError):
            return False
        return True

    def _at_least(self, gate: Gate, effort: int) -> int:
        # Taking the deepest input first keeps each step near the top of the diagram.
        inputs = sorted((self._roots[i] for i in gate.inputs), key=lambda n: -self._nodes[n][0])
        at_least = [1] + [0] * gate.failures
        for taken, node in enumerate(inputs, start=1):
            fewest = max(1, gate.failures - (len(inputs) - taken))
            for count in range(min(taken, gate.failures), fewest - 1, -1):
                both = self._combine(0, node, at_least[count - 1], effort)
                at_least[count] = self._combine(1, both, at_least[count], effort)
        return at_least[-1]

    def _combine(self, decisive: int, first: int, second: int, effort: int) -> int:
        """`first and second` when the decisive answer is 0, and `first or second` when it is 1."""
        nodes, unique, known = self._nodes, self._unique, self._known[decisive]
        allowed = effort - len(self._known[1 - decisive])

        def combine(f: int, g: int) -> int:
            if f > g:
                f, g = g, f
            if f < 2:
                return f if f == decisive else g
            if f == g:
                return f
            key = f << 30 | g
            result = known.get(key)
            if result is not None:
                return result
            rank, f0, f1 = nodes[f]
            other, g0, g1 = nodes[g]
            if rank < other:
                g0 = g1 = g
            elif other < rank:
                rank, f0, f1 = other, f, f
            result, failed = combine(f0, g0), combine(f1, g1)
            if result != failed:
                node = (rank, result, failed)
                result = unique.setdefault(node, len(nodes))
                if result == len(nodes):
                    nodes.append(node)
            known[key] = result
            if len(known) > allowed:
                raise _OutOfEffortError
            return result

        return combine(first, second)

    def levels(self) -> tuple[list[_Level], int]:
        """The nodes that the top leads to, numbered again from the bottom up, and their count."""
        seen, waiting = {0, 1, self._top}, [self._top]
        while waiting:
            for child in self._nodes[waiting.pop()][1:]:
                if child not in seen:
                    seen.add(child)
                    waiting.append(child)
        kept = np.array(sorted(seen))
        table = np.array([self._nodes[number] for number in kept.tolist()])
        upwards = np.argsort(-table[:, 0], kind="stable")
        renumbered = np.empty(len(self._nodes), dtype=np.intp)
        renumbered[kept[upwards]] = np.arange(len(kept))
        ranks, works, failed = table[upwards].T
        starts = [*(np.flatnonzero(np.diff(ranks)) + 1).tolist(), len(kept)]
        return [
            _Level(
                self._order[ranks[start]],
                slice(start, end),
                renumbered[works[start:end]],
                renumbered[failed[start:end]],
            )
            for start, end in pairwise(starts)
        ], len(kept)


def _race(gates: Mapping[int, Gate]) -> _Builder:
    """The first order to give a whole diagram. After each round, the laggards drop out."""
    builds: list[_Builder] = []
    for order in orders(gates):
        builds.append(_Builder(gates, order))
        if builds[-1].advance(_EFFORTS[0]):
            return builds[-1]
    for effort in _EFFORTS[1:]:
        builds.sort(key=lambda build: build.progress, reverse=True)
        del builds[max(2, round(len(builds) * 0.6)) :]
        for build in builds:
            if build.advance(effort):
                return build
    raise TooEntangledError

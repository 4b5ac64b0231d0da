import itertools
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from monitord.reliability.structure import Structure


def tangle(seed, parts, gates):
    """Gates that draw their inputs from all that came before, so that much is shared."""
    chance = random.Random(seed)
    pool, unused, built = list(range(parts)), list(range(parts)), {}
    for gate in range(parts, parts + gates):
        inputs = {
            unused.pop(0) if unused and chance.random() < 0.6 else chance.choice(pool)
            for _ in range(chance.randint(2, 4))
        }
        built[gate] = (chance.randint(1, len(inputs)), sorted(inputs))
        pool.append(gate)
        unused = [number for number in [*unused, gate] if number not in inputs]
    built[parts + gates] = (max(1, len(unused) - 1), unused)
    return built, parts + gates


def fails(gates, top, parts, failed):
    works = dict(zip(parts, ~failed.T, strict=True))
    for gate, (needed, inputs) in gates.items():
        works[gate] = sum(works[i].astype(int) for i in inputs) >= needed
    return ~works[top]


def enumerated(gates, top, parts, risks):
    failed = np.array(list(itertools.product([False, True], repeat=len(parts))))
    return np.where(failed, risks, 1 - risks).prod(axis=1) @ fails(gates, top, parts, failed)


@given(st.integers(0, 10_000), st.integers(1, 9), st.integers(1, 10))
def test_risk_slopes_and_shares_agree_with_enumeration(seed, parts, count):
    gates, top = tangle(seed, parts, count)
    structure = Structure(gates, top)
    risks = np.random.default_rng(seed).random(parts)
    expected = enumerated(gates, top, structure.parts, risks)
    risk, slopes = structure.risk_and_slopes(risks[:, None])
    assert [risk[0], structure.risk(risks[:, None])[0]] == pytest.approx([expected] * 2)
    for part, alone in enumerate(np.eye(parts, dtype=bool)):
        held, failed = (
            enumerated(gates, top, structure.parts, np.where(alone, own, risks)) for own in (0, 1)
        )
        assert slopes[part, 0] == pytest.approx(failed - held, abs=1e-12)
    assert structure.shares(risks).sum() == pytest.approx(expected)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_sixty_parts_and_eighty_gates_agree_with_simulation(seed):
    gates, top = tangle(seed, 60, 79)
    structure = Structure(gates, top)
    risks = np.outer(np.random.default_rng(seed).uniform(0.3, 1, 60), np.linspace(0, 1, 400))
    curve = structure.risk(risks)
    middle = np.abs(curve - 0.5).argmin()
    failed = np.random.default_rng(seed).random((100_000, 60)) < risks[:, middle]
    assert 0.1 < curve[middle] < 0.9
    assert curve[middle] == pytest.approx(
        fails(gates, top, structure.parts, failed).mean(), abs=6e-3
    )


@pytest.mark.parametrize("needed", [1, 150, 290, 300])
def test_k_of_many_is_binomial_down_to_the_smallest_risks(needed):
    structure = Structure({"top": (needed, range(300))}, "top")
    risks = np.array([1e-9, 0.2, 0.5])
    expected = stats.binom.sf(300 - needed, 300, risks)
    assert structure.risk(np.tile(risks, (300, 1))) == pytest.approx(expected, rel=1e-9, abs=1e-300)


def test_long_lines_that_share_a_part():
    gates = {
        "left": (1501, ["shared", *range(1500)]),
        "right": (1501, [*range(1500, 3000), "shared"]),
        "top": (1, ["left", "right"]),
    }
    own = 1 - (1 - 1e-4) ** 1500
    risk = Structure(gates, "top").risk(np.full((3001, 1), 1e-4))
    assert risk == pytest.approx(1e-4 + (1 - 1e-4) * own**2)


def test_deep_nesting():
    gates = {level: (2, [level - 1, f"part {level}"]) for level in range(1, 1500)}
    assert Structure(gates, 1499).risk(np.full((1500, 1), 1e-3)) == pytest.approx(1 - 0.999**1500)

"""When a series is fitted again. Only its readings decide, so every replay decides alike.

Rows are counted down to the next fit: soon while young or after a wild move, then more rarely.
"""

import math
import zlib

import numpy as np

from monitord.compiled import Floats1, formula
from monitord.forecast.fluctuating import priors
from monitord.forecast.fluctuating.cleaning import wild_move
from monitord.forecast.fluctuating.rows import Rows

_SHORTEST, _LONGEST = priors.REFIT_ROWS

FIELDS = ("wait", "interval", "wild", "wild_moves")
"""Those of a buffer's `Progress` that are the policy's, in the order in which they are saved."""
AT_FIRST = (_SHORTEST, _SHORTEST, math.inf, 0)


@formula
def count(policy: np.void, values: Floats1) -> None:
    """Note a new row, the last of these. One spike makes two wild moves, and no early fit."""
    policy["wait"] -= 1
    if len(values) < 4 or abs(values[-1] - values[-3]) <= policy["wild"]:
        return
    policy["wild_moves"] += 1
    has_lasted = abs(values[-2] - values[-4]) > policy["wild"]
    if has_lasted:
        policy["interval"] = _SHORTEST
    if has_lasted or policy["wild_moves"] > 2:
        policy["wait"] = min(policy["wait"], priors.REFIT_AFTER_WILD)


def restart(policy: np.void, rows: Rows) -> None:
    """Begin the wait that follows a fit on these rows."""
    policy["interval"] = min(2 * policy["interval"], max(_SHORTEST, len(rows) / 8), _LONGEST)
    # Series that started together must not refit together. Where the values turn is as good
    # as a random number, and does not depend on their unit.
    moves = np.sign(np.diff(rows.last[-24:]))
    turns = moves[1:] != moves[:-1]
    stagger = zlib.crc32((turns if turns.any() else rows.last[-24:]).tobytes()) / 2**32
    policy["wait"] = round(policy["interval"] * (0.7 + 0.6 * stagger))
    policy["wild"], policy["wild_moves"] = wild_move(rows), 0

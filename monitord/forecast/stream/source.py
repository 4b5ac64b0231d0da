"""What paths are made of: an expectation that is linear in the terms, and residual paths."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from monitord.forecast.contract import Floats
from monitord.forecast.stream.bank import Bank
from monitord.forecast.stream.blend import Blend


@dataclass(frozen=True, slots=True)
class Source:
    """Arrays have the scale as their first axis, and the column as their last.

    A recursion uses only the plain scale and looks nothing up, and only it has a slope on time.
    Arrays that are not used are empty.
    """

    form: int
    """An index into `FORMS`."""
    intercept: Floats
    on_time: Floats
    on_running: NDArray[np.float32]
    on_looked_up: NDArray[np.float32]
    on_own: NDArray[np.float32]
    bounds: Floats
    """The range of the readings whose powers were fitted."""
    moves: Floats
    """The least and the most by which a column may be expected to exceed the latest reading."""
    usual: Floats
    exponents: Floats
    """The usual turbulence, and the powers of it to which residuals are proportional."""
    bank: Bank
    blend: Blend

    @property
    def is_recursion(self) -> bool:
        return not self.on_looked_up.size


def allowed_moves(moves: Floats, slack: float = 0.0) -> Floats:
    """A little more than the range of past moves, which lie along the last axis but one.

    Slopes say nothing of a present that is unlike all the past, such as the moment after a jump.
    """
    least, most = moves.min(axis=-2), moves.max(axis=-2)
    margin = (most - least) / 4 + slack
    return np.stack([least - margin, most + margin])

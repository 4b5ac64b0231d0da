"""From simulated paths to probabilities."""

import math

_Z = 1.959963984540054  # two-sided 95 %


def sampling_interval(share: float, samples: float) -> tuple[float, float]:
    """Wilson's 95 % interval, which keeps its width when no path, or every path, fails."""
    weight = _Z * _Z / samples
    centre = (share + weight / 2) / (1 + weight)
    half = math.sqrt(weight * share * (1 - share) + weight * weight / 4) / (1 + weight)
    return max(0.0, min(share, centre - half)), min(1.0, max(share, centre + half))

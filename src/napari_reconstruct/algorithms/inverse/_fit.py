"""How well data fit, measured against their noise."""

import math
from typing import NamedTuple

# Shares of the signal. The solver and the coarse pixels leave less than the first. Real scanners, with their
# drift and beam hardening, leave less than the second.
SUSPICIOUS, POOR = 0.015, 0.15
_NOISE_MARGIN = 1.1  # the estimate of the noise is no better than this


class Fit(NamedTuple):
    """Root mean squares, in the unit of the data.

    Attributes
    ----------
    misfit : float
        What the best image leaves of the data.
    noise : float
        What it would leave of their noise, at most. NaN where that cannot be estimated.
    signal : float
        The part of the data that a wrong set-up would disturb.
    """

    misfit: float
    noise: float
    signal: float

    @property
    def excess(self) -> float:
        noise = 0.0 if math.isnan(self.noise) else _NOISE_MARGIN * self.noise
        return math.sqrt(max(self.misfit - noise, 0)) * math.sqrt(self.misfit + noise)  # squares may overflow

    @property
    def share(self) -> float:
        """The misfit beyond the noise, as a share of the signal."""
        return self.excess / max(self.signal, self.excess) if self.excess else 0.0

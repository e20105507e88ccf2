"""The effects model's grid: an atom at zero, and narrow normal bumps that widen with distance.

Points would have to be closer than the smallest standard error all the way to the largest effect.
Bumps on a sinh scale cover both with about a hundred nodes, and make a smooth density.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from prml.core.kernel import Inputs, padded
from prml.errors import SpecError
from prml.models.base import Grid
from prml.models.grids import bounds
from prml.schema import Floats

STEP = 0.12  # between nodes far from zero, as a share of that distance
_MOST_A_SIDE = 120
_BUMP_WIDTH = 0.6  # a bump's sd, in steps
_KNEE = 2.5  # within this many fine standard errors of zero, nodes are evenly spaced


@dataclass(frozen=True)
class Support:
    nodes: Floats
    widths: Floats  # of the cell around each node

    @classmethod
    def choose(cls, grid: Grid, reach: float, fine_error: float, scale: float) -> Self:
        """`reach` and `fine_error` are in units of `scale`, as the result is."""
        lower, upper = np.array(bounds(grid, -reach * scale, reach * scale)) / scale
        if lower > 0 or upper < 0 or not 1e-3 < upper - lower < 1e100:
            message = "The grid must include 0, and be on the scale of the estimates."
            raise SpecError(message, pointer="/model/grid")
        knee = _KNEE * fine_error
        low, high = math.asinh(lower / knee), math.asinh(upper / knee)
        size = grid.size or 1 + 2 * min(max(math.ceil((high - low) / STEP / 2), 8), _MOST_A_SIDE)
        step = (high - low) / (size - 1)
        places = (np.arange(size) + round(low / step)) * step
        return cls(knee * np.sinh(places), knee * np.cosh(places) * step)

    @property
    def atom(self) -> int:
        return int(np.abs(self.nodes).argmin())

    @property
    def sds(self) -> Floats:
        return np.where(self.nodes == 0, 0.0, _BUMP_WIDTH * self.widths)

    def option(self, grid: Grid, scale: float) -> dict[str, Any]:
        ends = bounds(grid, self.nodes[0] * scale, self.nodes[-1] * scale)
        return {"lower": ends[0], "upper": ends[1], "size": len(self.nodes), "f0": grid.f0}

    def null_weights(self, threshold: float) -> Floats:
        """The share of each node that lies within the threshold."""
        sds = _BUMP_WIDTH * self.widths
        inside = ndtr((threshold - self.nodes) / sds) - ndtr((-threshold - self.nodes) / sds)
        return np.where(self.nodes == 0, 1.0, inside)

    def inputs(self, estimates: Floats, errors: Floats, *scalars: float) -> Inputs:
        nodes = padded(np.array([self.nodes, self.sds**2]), repeat_last=True)
        return Inputs(np.column_stack([estimates, errors**2]), nodes, np.array(scalars, float))

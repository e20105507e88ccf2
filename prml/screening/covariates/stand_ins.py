"""A few units that stand for many: those with about the same prior and the same z-score."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from prml.common.runtime import Runtime
from prml.common.schema import Floats, Integers
from prml.core.kernel import Units
from prml.core.sorting import rank

_CURVE_STEP = 0.5  # in log odds
_Z_STEP, _Z_REACH = 0.125, 8.0
_Z_CELLS = int(2 * _Z_REACH / _Z_STEP) + 1


class StandIns(NamedTuple):
    """Groups share their level and about their curves' values. Cells split each group by z."""

    places: Integers  # of each cell's middle unit
    counts: Floats  # of each cell
    groups: Integers  # of each unit

    @classmethod
    def of(cls, z: Floats, levels: Units, curves: Iterable[Floats], runtime: Runtime) -> Self:
        groups = levels.astype(np.intp)
        for curve in curves:
            bins = np.rint((curve - curve.min()) / _CURVE_STEP).astype(np.intp)
            groups = groups * (bins.max() + 1) + bins
            groups = np.cumsum(np.bincount(groups) > 0)[groups] - 1
        within = (np.clip(z, -_Z_REACH, _Z_REACH) + _Z_REACH) / _Z_STEP
        order, ranked = rank(groups * _Z_CELLS + within, runtime)
        firsts = np.flatnonzero(np.diff(np.floor(ranked), prepend=-1.0))
        counts = np.diff(firsts, append=len(z))
        # Of two middle units, the upper and the lower take turns.
        middles = firsts + (counts - np.arange(len(counts)) % 2) // 2
        return cls(order[middles], counts.astype(float), groups)

    def means(self, values: Floats) -> Floats:
        """For each cell, over its whole group: one unit's value is noise, which a count swells."""
        sums = np.bincount(self.groups, values) / np.bincount(self.groups)
        return np.asarray(sums[self.groups[self.places]])

"""A cheap likeness of a long likelihood.

Late in an order the weights are so small that f hardly moves over many steps. Those steps are taken
as one block, and a block's units are gathered into a few points. A coarse sketch guides the search.
A fine one can stand in for the exact pass: a million steps shrink to about 60,000.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from prml.common.schema import Floats
from prml.core.block_kernel import recurse_blocks
from prml.core.gathering import Cells, Points, merged_steps
from prml.core.kernel import aligned, as_argument, padded_size
from prml.core.likelihood import Likelihood, workspace
from prml.core.problem import Mixture
from prml.core.threads import map_threads


class Grain(NamedTuple):
    block_weight: float  # the share of f that one block replaces
    cells: Cells
    usual_points: int  # in a long block
    stands_in: bool = False  # for the exact pass


# The coarse grain and the fine one, by the number of coordinates. Far out along the first, the
# kernel is no longer slow in the second.
GRAINS = {
    1: (Grain(0.1, Cells((1,), (32,)), 14), Grain(0.005, Cells((0.25,), (32,)), 60, True)),
    2: (Grain(0.1, Cells((1.5, 1.5), (4.5, 8)), 30), Grain(0.02, Cells((0.5, 0.5), (4.5, 8)), 600)),
}
_WIDE = 64, 8  # a reach that leaves no unit outside the cells
LEAST_SAVING = 2.0
_GATHERING_WORK = 20  # for one unit


def likenesses(likelihood: Likelihood) -> list[Likelihood]:
    """Ever closer ones, to search on in turn. The last is exact, or as good."""
    if (places := likelihood.problem.places) is None:
        return [likelihood]
    coarse, fine = GRAINS[places.shape[1]]
    if finer := Sketch.if_shorter(likelihood, fine):
        # With a finer one to correct it, the coarse sketch can gather the far units too.
        coarse = coarse._replace(cells=coarse.cells._replace(reach=_WIDE[: places.shape[1]]))
        return [finer.coarsened(coarse), finer, *([] if fine.stands_in else [likelihood])]
    rough = Sketch.if_shorter(likelihood, coarse)
    return [rough, likelihood] if rough else [likelihood]


@dataclass(frozen=True, kw_only=True)
class Sketch(Likelihood):
    block_weights: Floats
    points: list[Points]  # for each order
    data: list[Floats] = field(default_factory=list)  # the same, as the kernel reads them

    @classmethod
    def if_shorter(cls, likelihood: Likelihood, grain: Grain) -> Self | None:
        """None unless the blocks are alike in distribution, and would save most of the work."""
        orders, places = likelihood.orders, likelihood.problem.places
        if likelihood.profile or likelihood.weights.parameters or not orders.permutations:
            return None
        edges, weights = merged_steps(likelihood.weights.at(np.zeros(0))[0], grain.block_weight)
        points_needed = np.minimum(np.diff(edges), grain.usual_points).sum()
        if places is None or LEAST_SAVING * points_needed > likelihood.n:
            return None

        def gathered(index: int) -> Points:
            likelihood.runtime.progress(*likelihood.stage)
            return Points.of(places, orders[index], edges, grain.cells)

        work = _GATHERING_WORK * likelihood.n * len(orders)
        points = map_threads(gathered, range(len(orders)), likelihood.runtime, work)
        return cls(**vars(likelihood), block_weights=weights, points=points)._read()

    def coarsened(self, grain: Grain) -> Self:
        edges, weights = merged_steps(self.block_weights, grain.block_weight)
        points = [own.merged(edges, grain.cells) for own in self.points]
        return replace(self, block_weights=weights, points=points)._read()

    def _read(self) -> Self:
        return replace(self, data=[self.problem.data_at(own.places) for own in self.points])

    @property
    def n(self) -> int:
        return len(self.data[0])

    def _advance(
        self,
        mixture: Mixture,
        weights: tuple[Floats, Floats],
        states: Floats,
        first: int,
        length: int | None,
    ) -> Floats:
        problem, (count, slots, width) = self.problem, states.shape
        rows, scratch = workspace(
            problem.size, min(slots, 1 + problem.kernel_slopes), problem.scratch_rows
        )
        kernel, sums = as_argument(problem.kernel), aligned(count, padded_size(slots))
        buffers = aligned(slots, width), aligned(slots + 1, width), rows, scratch
        self.runtime.progress(*self.stage)
        for k in range(count):
            points, inputs = (
                self.points[first + k],
                mixture.inputs._replace(data=self.data[first + k]),
            )
            indices = np.arange(len(points.counts), dtype=np.int32)
            blocks = indices, points.counts, points.ends, self.block_weights
            recurse_blocks(kernel, inputs, *blocks, states[k], sums[k], *buffers)
        return sums[:, :slots]

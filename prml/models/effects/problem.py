"""Fitting estimate ~ N(effect, se²), with effects from an atom at zero and any density."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from prml.core.kernel import Units
from prml.core.posterior import posterior_expectations
from prml.core.problem import Mixture, Problem, Share
from prml.models.effects.errors import known_errors, variance_prior
from prml.models.effects.kernel import kernel
from prml.models.effects.options import NODE_COST, EffectsOptions, Estimates
from prml.models.effects.support import Support
from prml.models.grids import starting_heights
from prml.models.spike_start import NOTCH, SpikeStart, hidden_signal, sampling_se
from prml.runtime import SERIAL
from prml.schema import Flags, Floats

FINE_QUANTILE = 0.1  # of the standard errors: the finest scale on which effects can be seen
_LEAST_REACH = 15.0  # in median standard errors


def beyond_grid(estimates: Floats, errors: Floats, nodes: Floats) -> Flags:
    """Sure signals that no node explains. They are counted, but neither fitted nor shrunk."""
    return (estimates - 5 * errors > 1.1 * nodes[-1]) | (estimates + 5 * errors < 1.1 * nodes[0])


class EffectsProblem(Problem):
    kernel = staticmethod(kernel)
    kernel_slopes = 0
    scratch_rows = 3
    node_cost = NODE_COST

    def __init__(self, data: Estimates, options: EffectsOptions, fixed: dict[str, float]) -> None:
        self.variance_prior = variance_prior(data)
        errors = known_errors(data, self.variance_prior)
        fine, self.scale = map(float, np.quantile(errors, [FINE_QUANTILE, 0.5]))
        x, errors, self.fine = data.estimates / self.scale, errors / self.scale, fine / self.scale
        self.threshold, self.fixed_null = (
            options.threshold / self.scale,
            fixed.get("null_proportion"),
        )
        self.constant = data.n > 1 and not (np.ptp(data.estimates) or np.ptp(data.errors))

        clear = np.abs(x[np.abs(x) > 4 * errors])
        typical = float(np.median(clear)) if len(clear) >= 5 else 3.0
        reach = max(1.25 * clear[clear < 1000 * typical].max(initial=0), _LEAST_REACH)
        self.support = support = Support.choose(options.grid, reach, self.fine, self.scale)
        self.size, self.grid = len(support.nodes), support.option(options.grid, self.scale)
        self.units = np.flatnonzero(~beyond_grid(x, errors, support.nodes)).astype(np.int32)
        self.n, self.inputs = data.n, support.inputs(x, errors)
        self.log_constant = -len(self.units) * math.log(self.scale)

        notch = support.nodes**2 / (support.nodes**2 + NOTCH**2)
        shape = notch * support.widths * starting_heights(options.grid, self.size)
        self.start = SpikeStart(
            len(self.units),
            support.nodes,
            support.atom,
            shape,
            max(0.6 * typical, 2 * self.fine),
            self.fine / 2,
        )
        self.parameters = self.start.parameters(self.scale)

    def sort_keys(self) -> list[Floats]:
        estimates, variances = self.inputs.data[self.units].T
        return [np.ascontiguousarray(estimates), variances]

    def mixture(self, theta: Floats) -> Mixture:
        return self.start.mixture(self.inputs, theta)

    def share(self, theta: Floats, mass: Floats, sample: Units) -> Share:
        support, n = self.support, len(self.units)
        is_null = support.null_weights(self.threshold)
        scoring = self.start.for_scoring(mass, None)
        inputs = self.inputs._replace(data=self.inputs.data[sample])
        (lfdr,) = posterior_expectations(kernel, inputs, scoring, [is_null], SERIAL)
        error = sampling_se(lfdr, float(scoring @ is_null), n)
        resolution = math.sqrt(self.fine)  # between the finest standard errors and the median
        sizes = np.abs(np.abs(support.nodes) - self.threshold) / resolution
        below, above = hidden_signal(mass * (1 - is_null), support.widths, sizes, 1.3)
        if self.threshold > 1.3 * resolution:  # the doubt is only over which side of it they lie
            below = float((mass * is_null)[sizes < 1.3].sum())
        return Share(
            "null_proportion",
            is_null * n / self.n,
            error,
            below,
            above,
            self.start.prior_count,
            self.fixed_null,
        )

    def scoring_mass(self, mass: Floats, counts: Callable[[Floats], Floats]) -> Floats:
        is_null = self.support.null_weights(self.threshold) > 1e-6
        return self.start.caught_up(self.start.for_scoring(mass, self.fixed_null), is_null, counts)

    def state(self, theta: Floats, mass: Floats) -> dict[str, Any]:
        return {
            "scale": self.scale,
            "threshold": self.threshold,
            "variance_prior": list(self.variance_prior),
            "nodes": self.support.nodes.tolist(),
            "widths": self.support.widths.tolist(),
            "mass": mass.tolist(),
            "constant": self.constant,
        }

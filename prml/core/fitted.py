"""A problem fitted: the likelihood with its maximum."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from prml.core.likelihood import Evaluation, Likelihood
from prml.core.maximise import Optimum, confirm, is_large, maximise, warm_start
from prml.core.posterior import expected_counts
from prml.core.problem import Problem, Share
from prml.core.sketch import Sketch
from prml.result import Estimate
from prml.runtime import Runtime
from prml.schema import Flags, Floats
from prml.spec import Spec

_SHARE_SAMPLE = 20_000


@dataclass(frozen=True)
class Fitted:
    likelihood: Likelihood
    optimum: Optimum
    sketch: Sketch | None = None

    @classmethod
    def of(cls, problem: Problem, spec: Spec, runtime: Runtime) -> Self:
        return cls._maximised(Likelihood.of(problem, spec, runtime), spec)

    @classmethod
    def _maximised(cls, likelihood: Likelihood, spec: Spec) -> Self:
        """Maximise, and again for as long as the problem asks for a better grid."""
        problem, (starts, free) = likelihood.problem, starting_points(likelihood, spec.fixed)

        def refitted(at: Evaluation) -> Self | None:
            if not (better := problem.improved(at.theta[: len(problem.parameters)], at.mass)):
                return None
            if np.array_equal(better.units, problem.units):  # the orders still serve
                return cls._maximised(replace(likelihood, problem=better), spec)
            return cls.of(better, spec, likelihood.runtime)

        sketch = None
        if is_warm := bool(is_large(likelihood) and free.any()):
            warm = warm_start(likelihood, starts, free)
            if again := refitted(warm):
                return again
            starts, sketch = [warm.theta], Sketch.if_shorter(likelihood)
        if sketch:
            optimum = confirm(likelihood, maximise(sketch, starts, free))
        else:
            optimum = maximise(likelihood, starts, free, is_warm)
        return refitted(optimum.at) or cls(likelihood, optimum, sketch)

    @property
    def own_theta(self) -> Floats:
        """θ̂ without the weights' γ."""
        return self.optimum.theta[: len(self.likelihood.problem.parameters)]

    @cached_property
    def share(self) -> Share | None:
        sample = self.likelihood.orders[0][:_SHARE_SAMPLE]
        return self.likelihood.problem.share(self.own_theta, self.optimum.at.mass, sample)

    def state(self) -> dict[str, Any]:
        problem, theta = self.likelihood.problem, self.own_theta
        counts = partial(
            expected_counts, self.likelihood.during("scoring", 0.9), problem.mixture(theta).inputs
        )
        return problem.state(theta, problem.scoring_mass(self.optimum.at.mass, counts))

    def of_interest(self, estimates: dict[str, Estimate]) -> dict[str, Estimate]:
        tuning = {parameter.name for parameter in self.likelihood.parameters if parameter.tuning}
        return {name: estimate for name, estimate in estimates.items() if name not in tuning}


def starting_points(likelihood: Likelihood, fixed: dict[str, float]) -> tuple[list[Floats], Flags]:
    """The candidate starts with the fixed parameters in place, and which are free."""
    parameters = likelihood.parameters
    gamma = [parameter.start for parameter in likelihood.weights.parameters]
    free = np.array([parameter.name not in fixed for parameter in parameters], bool)
    held = [p.from_user(fixed[p.name]) if p.name in fixed else 0.0 for p in parameters]
    return [np.where(free, [*start, *gamma], held) for start in likelihood.problem.starts()], free

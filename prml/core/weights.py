"""The recursion's weights w_1, ..., w_n."""

import numpy as np

from prml.core.problem import Parameter
from prml.schema import Floats
from prml.spec import DirichletWeights, ExplicitWeights, Weights

NO_SLOPES = np.zeros(0)
_GAMMA = Parameter("gamma", 0.75, 0.501, 1.0, rough_se=0.05, limits=(0.5, 1.0))


class WeightSequence:
    """`parameters` holds γ when it is estimated; it is then the last coordinate of θ."""

    def __init__(self, weights: Weights, n: int) -> None:
        self.parameters: list[Parameter] = []
        steps = np.arange(1.0, n + 1)
        if isinstance(weights, ExplicitWeights):
            self._values = np.array(weights.values[:n])
        elif isinstance(weights, DirichletWeights):
            self._values = 1 / (weights.alpha + steps)
        elif isinstance(weights.gamma, float):
            self._values = (steps + 1) ** -weights.gamma
        else:
            self.parameters = [_GAMMA]
            self._log_steps = np.log1p(steps)

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        """The weights, and their derivatives in γ if it is estimated."""
        if not self.parameters:
            return self._values, NO_SLOPES
        values = np.exp(-theta[-1] * self._log_steps)
        return values, -self._log_steps * values

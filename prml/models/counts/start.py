"""Where the recursion starts.

Small counts carry so little information that the recursion keeps much of its start. An atom at the
null value that is not really there then costs most of the power, and one that is missed costs the
FDR. So pilot fits first settle whether there is one, and roughly what shape the rest has.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, logit

from prml.common.schema import Floats
from prml.core.kernel import Inputs
from prml.core.problem import Mixture, Parameter
from prml.models.counts.pilot import Fit, Sample, Slab
from prml.screening.prior import SpikeAndSlab
from prml.screening.support import Support

# Weak signals among many nulls look like a narrow slab, so a large atom is kept unless the slab
# alone is likelier by the first margin of log-likelihood. Any other atom must win by the second,
# which chance gives in under 1% of screens.
_AGAINST_ATOM, _FOR_ATOM = 1.0, 3.0
_FOR_PEAK = 4.0  # as rare a margin for a peak elsewhere, whose place is free as well
# A large atom holds half of the units at least, and this much more than the slab alone has below
# the null value. It is then what would make the slab's discoveries false.
_HALF, _MORE_NULLS, _MOSTLY, _NEARLY_ALL = 0.5, 0.25, 0.75, 1 - 1e-4
# The pilot's π₀ counts as this share of the units, up to the second number, and as that many if it
# is zero. Left free, π₀ falls as a hedge, and the mass that stays near the atom inflates the FDR.
_TRUST, _MOST_TRUST = 0.1, 500.0
# Beside an atom, few units shape the slab, so the usual start keeps a share: this, or more in a
# small screen, where the pilot counts for half with so many signals.
_LEAST_USUAL, _FEW_SIGNALS = 0.2, 100
# In a long table the recursion's likelihood of τ is rugged, and mostly the noise of its orders,
# while the pilot's τ is precise. So log τ is held to the pilot's, with an sd of this many over n.
_SPREAD_UNITS = 3000
_STEP = 1e-5


@dataclass(frozen=True)
class Pilot:
    fit: Fit
    mostly_null: bool = False  # it has a large atom
    doubtful: bool = False  # it has no atom, though half of the units could be at the null value


def choose_pilot(sample: Sample, spread: float, favour_atom: bool) -> Pilot:
    """`spread` is a typical size of the effects."""
    wide, raised = Slab(0, math.log(1.5 * spread)), Slab(1.7 * spread, math.log(spread / 2))
    alone = sample.fit([wide])
    below = float(alone.mass[sample.support.nodes < 0].sum())
    least = min(max(below + _MORE_NULLS, _HALF), _MOSTLY)
    large = sample.fit([wide, raised, alone.slab], 0.85, (least, _NEARLY_ALL))
    free = sample.fit([large.slab, alone.slab], 0.3, (0, _NEARLY_ALL))
    centre, log_spread, _ = alone.slab
    beside = [Slab(centre, log_spread + 0.5), Slab(centre + 1, min(log_spread, -0.5))]
    peaked = sample.fit_with_peak(beside, centre)
    margins = [
        (large, _AGAINST_ATOM if favour_atom else -_FOR_ATOM),
        (free, -_FOR_ATOM),
        (alone, 0.0),
        (peaked, -_FOR_PEAK),
    ]
    best = max(margins, key=lambda each: each[0].log_likelihood + each[1])[0]
    if best.atom:
        return Pilot(best, mostly_null=best is large or best.atom > _MOSTLY)
    half = sample.fit([free.slab], _HALF, (_HALF, _MOSTLY))
    return Pilot(best, doubtful=half.log_likelihood + _AGAINST_ATOM > best.log_likelihood)


@dataclass(frozen=True, kw_only=True)
class PilotStart(SpikeAndSlab):
    """ψ₀ is the pilot's slab, with τ as its spread, mixed with a share of the usual ψ₀."""

    support: Support
    slab: Slab
    atom_share: float  # where the search for π₀ begins; zero if the pilot has no atom
    peak: Floats | float
    usual: Floats  # that share of it

    @classmethod
    def of(cls, usual: SpikeAndSlab, support: Support, fit: Fit, heights: Floats) -> Self:
        signals = usual.n * (1 - fit.atom)
        share = max(_FEW_SIGNALS / (_FEW_SIGNALS + signals), _LEAST_USUAL) if fit.atom else 0.0
        spread = math.exp(fit.slab.log_spread)
        return cls(
            **vars(replace(usual, shape=heights, typical_spread=spread, least_spread=spread / 10)),
            support=support,
            slab=fit.slab,
            atom_share=fit.atom,
            peak=fit.peak,
            usual=share * usual.signal(math.log(usual.typical_spread))[0],
        )

    def parameters(self, unit: float = 1.0) -> list[Parameter]:
        *others, null, spread = super().parameters(unit)
        if self.atom_share:
            return [*others, replace(null, start=float(logit(min(self.atom_share, 0.99)))), spread]
        return [
            *others,
            replace(null, start=-math.log(_MOST_TRUST), lower=-15.0, rough_se=1),
            spread,
        ]

    def signal(self, log_spread: float) -> tuple[Floats, Floats]:
        lower, mass, upper = (self._signal_at(log_spread + step) for step in (-_STEP, 0, _STEP))
        return mass, (upper - lower) / (2 * _STEP * np.maximum(mass, 1e-300))

    def _signal_at(self, log_spread: float) -> Floats:
        slab = self.slab._replace(log_spread=log_spread).mass(self.support)
        cells = self.peak + (1 - np.sum(self.peak)) * slab
        beside = [k for k in (self.atom - 1, self.atom + 1) if 0 <= k < len(cells)]
        cells[beside] += cells[self.atom] / len(beside)  # the atom stands for no cell of its own
        cells[self.atom] = 0.0
        mass = cells * self.shape
        return (1 - self.usual.sum()) / mass.sum() * mass + self.usual

    def mixture(self, inputs: Inputs, theta: Floats) -> Mixture:
        mixture, null = super().mixture(inputs, theta), float(expit(theta[-2]))
        share = self.atom_share
        trust = min(_TRUST * self.n, _MOST_TRUST) if share else _MOST_TRUST
        excess = theta[-1] - math.log(self.typical_spread)
        precision, slopes = (self.n / _SPREAD_UNITS) ** 2, np.zeros(len(theta))
        penalty = trust * (share * math.log(null) + (1 - share) * math.log(expit(-theta[-2])))
        penalty -= precision * excess**2 / 2
        slopes[-2:] = trust * (share - null), -precision * excess
        assert mixture.penalty_slopes is not None
        slopes += mixture.penalty_slopes
        return replace(mixture, penalty=mixture.penalty + penalty, penalty_slopes=slopes)

"""The signals' shape, fitted again once covariates have said where the signals are.

Where half of a group is real, its lfdr rests on how many effects are too small to see. f_n takes
that from its starting guess, since among all units the nulls drown them. The group itself can tell.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logit, softmax

from prml.common.runtime import Runtime
from prml.common.schema import Floats, Integers
from prml.screening.covariates.classes import SIZES, SMALL, Classes
from prml.screening.covariates.shape_fit import Maximum, ShapeFit
from prml.screening.covariates.stand_ins import StandIns
from prml.screening.posterior import GridEvidence
from prml.screening.prior import NOTCH

# The classes' sizes are among these, so that each class is a mixture of the fine ones.
_FINE_SIZES = np.array([0.25, 0.6, 1.0, 1.5, 2.0, 2.5, 3.0, 3.75, 5.0, 7.0])
# The log factors are a parabola in asinh(size / this), which carries what is seen of larger effects
# on to those too small to see. A freer curve would follow noise there.
_VERGE, _SLOPE_SD, _CURVE_SD = 2.0, 10.0, 20.0
# Large effects may be of another kind, and then say nothing of small ones. So two fits are averaged
# by their evidence. In one the parabola stops short, and each size beyond has its own factor.
_REACHES, _CHANCES, _OWN_SD = (np.inf, 3.75), (0.95, 0.05), 2.0
_SIDES_SHARE = 0.3  # of those sds, for how the two sides differ
# The factors are centred on those that fill the starting guess's notch, as normal effects do.
_CENTRES = 1 + (NOTCH / _FINE_SIZES) ** 2
# Another shape needs other odds of being real: they may shift, and bend at these log odds.
_SHIFT_SD, _BEND_SD, _BENDS = 4.0, 1.0, np.arange(-6.0, 7.0)
_TINY = 1e-30


def suits(evidence: GridEvidence, classes: Classes) -> bool:
    """Only a null with a spike at its edge can be traded for small effects."""
    return classes.centres is None and not evidence.null.reach


def reshaped(classes: Classes, evidence: GridEvidence, factors: Floats) -> Classes:
    fine = _finer(classes, evidence)
    parts = (_memberships(classes, fine) * factors) @ fine.parts
    return replace(classes, parts=parts / parts.sum(axis=(1, 2), keepdims=True))


def fitted_factors(
    classes: Classes,
    evidence: GridEvidence,
    units: Integers,
    curves: list[tuple[Floats, Floats]],
    runtime: Runtime,
) -> Floats:
    """Of the fine classes. `curves` has each move's contrast, and its value for each of `units`."""
    contrasts, values = zip(*curves, strict=True)
    few = StandIns.of(evidence.tests.z[units], classes.levels[units], values, runtime)
    fine, units = _finer(classes, evidence), units[few.places]
    real = np.asarray(~fine.is_null, float)
    centres = np.where(fine.is_null, 1.0, _CENTRES[_rungs(fine)])
    log_tilts = np.column_stack([*map(few.means, values)]) @ np.array(contrasts)
    tilts = np.exp(log_tilts) @ _memberships(classes, fine) * centres
    margins, rows = fine.margins(evidence)
    before = tilts * margins[rows[units]]
    before /= before.sum(axis=1, keepdims=True)
    after = tilts * fine.posterior(evidence, runtime, units)
    signals = few.counts @ before * real + _TINY
    signals /= signals.sum()
    bends = _bends(before @ real, few.counts)

    def fitted(reach: float) -> Maximum:
        shapes = _shapes(fine, reach, evidence.tests.sides == "signed")
        shapes = np.column_stack([shapes - np.outer(real, signals @ shapes), _SHIFT_SD * real])
        return ShapeFit(before, after, few.counts, real, shapes, bends).maximum()

    log_factors, counts, evidences = zip(*map(fitted, _REACHES), strict=True)
    shares = softmax(np.log(_CHANCES) + evidences)
    factors = np.exp(shares @ log_factors)
    # One unit's worth of the old shape stays, so that no size of effect is ruled out.
    factors += real * (signals @ factors) / max(shares @ counts, 1.0)
    return np.asarray(factors * centres)


def _finer(classes: Classes, evidence: GridEvidence) -> Classes:
    fine = Classes.of(evidence, _FINE_SIZES.tolist())
    return replace(fine, parts=fine.shares * classes.parts.sum(axis=1, keepdims=True))


def _rungs(classes: Classes) -> Integers:
    return np.maximum(classes.steps - SMALL, 0)


def _memberships(classes: Classes, fine: Classes) -> Floats:
    """[class, fine class]: how much of the fine class is in the class."""
    sizes, steps = _FINE_SIZES[_rungs(fine)], classes.steps[:, None]
    hats = np.array([np.interp(sizes, SIZES, peak) for peak in np.eye(len(SIZES))])
    outer = hats[_rungs(classes)] * (fine.steps >= SMALL)
    alike = np.where(steps >= SMALL, outer, steps == fine.steps)
    return np.asarray(alike * (classes.sides[:, None] == fine.sides))


def _bends(chances: Floats, counts: Floats) -> Floats:
    """[unit, bend]: a hat at each of _BENDS, for units with these chances of being real."""
    log_odds = logit(chances.clip(0, 1)).clip(_BENDS[0], _BENDS[-1])
    hats = _BEND_SD * np.maximum(1 - np.abs(log_odds[:, None] - _BENDS), 0)
    return np.asarray(hats - counts @ hats / counts.sum())


def _shapes(fine: Classes, reach: float, is_signed: bool) -> Floats:
    """[fine class, shape]: the log factors, for one prior sd of each shape."""
    sizes = _FINE_SIZES[_rungs(fine)]
    places = np.arcsinh(np.minimum(sizes, reach) / _VERGE) - np.arcsinh(1.0)
    own = _OWN_SD * (sizes[:, None] == np.unique(sizes[sizes > reach]))
    shapes = np.column_stack([_SLOPE_SD * places, _CURVE_SD * places**2, own])
    shapes *= ~fine.is_null[:, None]
    return np.hstack([shapes, _SIDES_SHARE * shapes * fine.sides[:, None]]) if is_signed else shapes

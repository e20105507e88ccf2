"""Which terms the tilt is offered, in which order, and what each covariate then adds."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from prml.common.runtime import Runtime
from prml.common.schema import Floats
from prml.screening.covariates import reshaping, z_scale
from prml.screening.covariates.bins import Binned
from prml.screening.covariates.classes import Classes
from prml.screening.covariates.folds import Folds
from prml.screening.covariates.model import MOVES, Model
from prml.screening.covariates.tilt import Term, Tilt, uncorrelated
from prml.screening.covariates.tilt_kernel import Sample
from prml.screening.covariates.variables import Variable, pair, smoother_of
from prml.screening.posterior import GridEvidence
from prml.screening.tests import Tests

# What a term must add to the held-out log-likelihood. The first grows with the count of covariates,
# and in large screens, where so small a gain changes no decision. Nobody asked for the standard
# error, so chance must all but never bring it in.
_ENTRY, _PAIR_ENTRY, _ERRORS_ENTRY = 0.75, 2.5, 5.0
_ENTRY_UNITS = 5000
# A large screen learns from a sample with at least this many units, this many for each bin of a
# covariate, and this many that stand out.
_SAMPLE_UNITS, _SAMPLE_A_BIN, _SAMPLE_SIGNALS, _STANDS_OUT = 50_000, 100, 1000, 1e-3
_MOST_PAIRED = 3  # covariates: those that entered first


@dataclass(frozen=True)
class Learnt:
    """The models may rest on a sample."""

    classes: Classes
    z_factors: Floats | None  # of the classes, if they are on the scale of z
    shape_factors: Floats | None  # of finer classes, if the signals' shape was fitted again
    folds: Folds
    additive: Model
    model: Model  # linked
    final: Model  # on `classes`; the others are on those from before the shape was fitted again
    errors_gain: float  # of the standard errors, if that brought them in

    def moves(self, covariate: int) -> list[str]:
        moved = {term.move for term in self.additive.terms_of(covariate)}
        return [move for move in MOVES if move in moved]

    def gains(self, count: int) -> list[float]:
        """The held-out log-likelihood that is lost when each covariate's curves are made flat."""
        whole, used = self.model.tilt.held_out(), [k for k in range(count) if self.moves(k)]

        def without(covariate: int) -> float:
            rest = self.additive.without(covariate)
            return max((rest if self.model is self.additive else rest.linked()).tilt.held_out(), 0)

        lost = {k: whole - (without(k) if len(used) > 1 else 0.0) for k in used}
        scale = len(self.folds.order) / len(self.model.tilt.sample.joint)
        return [scale * lost.get(covariate, 0.0) for covariate in range(count)]


def learn(
    evidence: GridEvidence,
    tests: Tests,
    covariates: list[Binned],
    offered: list[int],
    errors: int | None,
    seed: int,
    runtime: Runtime,
) -> Learnt | None:
    """`offered` are the user's covariates, and `errors` is the one that ranks the errors."""
    keys = [covariates[k].key for k in (*offered, errors) if k is not None]
    folds = Folds.deal([*keys, tests.z], seed, runtime)
    classes, factors, errors_gain = Classes.of(evidence), None, 0.0
    some = folds.some(_sample_size(tests, covariates))
    is_tested = np.ones(len(some), bool) if tests.controls is None else ~tests.controls[some]

    def sample_of(classes: Classes) -> Sample:
        margins, rows = classes.margins(evidence)
        chances, rows = classes.posterior(evidence, runtime, some), rows[some]
        chances[~is_tested] = margins[rows[~is_tested]]  # so controls say nothing of any class
        return Sample(chances, margins, rows, folds.labels[some])

    def start(classes: Classes, own: list[Binned]) -> Tilt:
        sample = sample_of(classes)
        contrasts = uncorrelated(classes.contrasts(tests.sides != "unsigned"), sample)
        codes = np.array([covariate.codes[some] for covariate in own])
        return Tilt(sample, contrasts, runtime, codes, [*map(smoother_of, own)])

    if errors is not None:
        trial = start(classes, [covariates[errors]])
        gain = sum(g for g in trial.gains([*_entries(trial, [0])]).values() if g > _ENTRY)
        if gain > _ERRORS_ENTRY:
            errors_gain, offered = gain * len(tests.z) / len(some), sorted({*offered, errors})
        if errors_gain and z_scale.suits(evidence):
            factors = z_scale.fitted_factors(evidence, some[is_tested], runtime)
            classes = z_scale.on_z_scale(classes, evidence, factors)
    if not offered:
        return None
    tilt = start(classes, covariates)
    if factors is not None:
        tilt.settle(tilt.with_levels([]), 1)
    tilt.learn(_entries(tilt, offered))
    model = Model(tilt, [Variable([place], []) for place in range(len(covariates))])
    if len(offered) > 1 and "chance" in tilt.contrasts:
        _offer_pairs(model, covariates, offered)
    if not tilt.curves:
        return None
    final = linked = model.linked()
    shape = None
    # Where errors differ and f is on the effects' scale, the precise units have shown its shape.
    is_on_z = errors is None or factors is not None
    if is_on_z and linked.curves_of("chance").parts and reshaping.suits(evidence, classes):
        curves = linked.values_by_move(is_tested)
        shape = reshaping.fitted_factors(classes, evidence, some[is_tested], curves, runtime)
        classes = reshaping.reshaped(classes, evidence, shape)
        final = linked.on(sample_of(classes))
    return Learnt(classes, factors, shape, folds, model, linked, final, errors_gain)


def _sample_size(tests: Tests, covariates: list[Binned]) -> int:
    if len(tests.z) <= _SAMPLE_UNITS:
        return len(tests.z)
    share = np.count_nonzero(tests.p < _STANDS_OUT) / len(tests.z)
    bins = max(covariate.bins.size for covariate in covariates)
    return max(_SAMPLE_UNITS, _SAMPLE_A_BIN * bins, int(_SAMPLE_SIGNALS / max(share, _STANDS_OUT)))


def _entries(tilt: Tilt, variables: list[int]) -> dict[Term, float]:
    size = max(len(tilt.sample.joint) / _ENTRY_UNITS, 1)
    entry = _ENTRY + math.log(len(variables) * size)
    return {Term(v, move): entry for v in variables for move in MOVES if move in tilt.contrasts}


def _offer_pairs(model: Model, covariates: list[Binned], offered: list[int]) -> None:
    tilt, entries = model.tilt, {}
    if len(offered) > _MOST_PAIRED:
        entered = [term.variable for term in tilt.curves]
        offered = [k for k in dict.fromkeys(entered) if k in offered]
    for first, second in itertools.combinations(offered[:_MOST_PAIRED], 2):
        variable, smoother = pair([first, second], covariates)
        model.variables.append(variable)
        place = tilt.add_variable(variable.codes(tilt.codes, tilt.sample.folds), smoother)
        entries[Term(place, "chance")] = _PAIR_ENTRY
    tilt.learn(entries)

"""The parts that fit the signals' shape again, against plain formulas."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from prml.common.runtime import SERIAL
from prml.screening.covariates.shape_fit import ShapeFit
from prml.screening.covariates.stand_ins import StandIns

EFFECTS = np.array([0.0, 1.0, 2.0, 4.0])
REAL = 1.0 * (EFFECTS > 0)
SHAPES = np.column_stack([2 * REAL, EFFECTS])


def screen(n):
    random = np.random.default_rng(0)
    curve = random.choice([-2.0, 0.0], n) + random.uniform(0, 0.2, n)
    return random.normal(2.0 * (random.random(n) < 1 / (1 + np.exp(-curve)))), curve


def shape_fit(z, curve, counts):
    before = np.exp(np.outer(curve, REAL)) * [0.5, 0.2, 0.2, 0.1]
    after = before * norm.pdf(z[:, None] - EFFECTS)
    return ShapeFit(before, after, counts, REAL, SHAPES, curve[:, None] + 1)


def test_the_fit_finds_the_maximum_of_the_plain_formula():
    fit = shape_fit(*screen(2000), np.ones(2000))

    def loss(theta):
        factors = np.exp(SHAPES @ theta[:2] + theta[2] * fit.bends * REAL)
        totals = (fit.before * factors).sum(axis=1)
        fitted = np.log((fit.after * factors).sum(axis=1) / totals).sum()
        favour = fit._favour * np.log((fit.before[:, 0] / totals).mean())
        return theta @ theta / 2 - fitted - favour

    best = minimize(loss, np.zeros(3)).x
    assert fit.maximum().log_factors == pytest.approx(SHAPES @ best[:2], abs=0.02)


def test_a_few_stand_ins_give_the_fit_of_all_the_units():
    z, curve = screen(40_000)
    few = StandIns.of(z, np.zeros(len(z), np.int32), [curve], SERIAL)
    assert few.counts.sum() == len(z) > 100 * len(few.counts)
    whole = shape_fit(z, curve, np.ones(len(z))).maximum()
    gathered = shape_fit(z[few.places], few.means(curve), few.counts).maximum()
    assert gathered.log_factors == pytest.approx(whole.log_factors, abs=0.03)
    assert gathered.signals == pytest.approx(whole.signals, rel=0.01)

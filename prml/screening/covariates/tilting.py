"""Using covariates: bin them, check them, learn a tilt, and give each unit its prior."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from prml.common.runtime import Runtime
from prml.core.threads import map_threads
from prml.screening.covariates import findings, reshaping, z_scale
from prml.screening.covariates.bins import Binned, Bins
from prml.screening.covariates.cells import Cells
from prml.screening.covariates.classes import Classes
from prml.screening.covariates.folds import Folds
from prml.screening.covariates.leaks import check_leaks
from prml.screening.covariates.learning import learn
from prml.screening.covariates.outcome import Informed
from prml.screening.covariates.priors import Priors
from prml.screening.covariates.variables import CONSTANT, Tables
from prml.screening.covariates.weights import Weights
from prml.screening.posterior import GridEvidence

_FEWEST_UNITS = 30
_BINNING_WORK = 30  # of one value


def fitted(
    evidence: GridEvidence,
    columns: list[pl.Series],
    try_errors: bool,
    seed: int,
    runtime: Runtime,
    fixed_null: float | None,
) -> Informed:
    tests = evidence.tests
    covariates = map_threads(Binned.of, columns, runtime, _BINNING_WORK * sum(map(len, columns)))
    left_out, notices = check_leaks(covariates, tests)
    offered = [k for k in range(len(columns)) if k not in left_out]
    errors = _add_errors(covariates, evidence) if try_errors else None
    learnt = None
    if (offered or errors is not None) and len(tests.z) >= _FEWEST_UNITS:
        learnt = learn(evidence, tests, covariates, offered, errors, seed, runtime)
    if learnt is None:
        if not columns:
            return Informed(evidence)
        gains = findings.gains(covariates[: len(columns)], None, errors, left_out, [])
        return replace(_untilted(evidence), stored={"variables": []}, gains=gains, notices=notices)

    if errors is not None and errors >= len(columns) and not learnt.errors_gain:
        covariates.pop()
    tables, factors = learnt.final.tables(), learnt.z_factors
    priors = _priors(tables, covariates, learnt.classes, learnt.folds, evidence)
    if fixed_null is not None:
        shift = priors.shift_to(fixed_null)
        priors = Priors.of(priors.classes, priors.cells, priors.tilts * np.exp(shift))
        tables = Tables([*tables.parts, (CONSTANT, shift[None, None])])
    informed, means = (
        _tilted(evidence, priors, factors is not None, runtime),
        findings.bin_means(covariates, priors),
    )
    gains = findings.gains(covariates, learnt, errors, left_out, means)
    stored = {
        "bins": [covariate.bins.stored() for covariate in covariates],
        "variables": tables.stored(),
        "z_factors": None if factors is None else factors.tolist(),
        "shape_factors": None if learnt.shape_factors is None else learnt.shape_factors.tolist(),
    }
    notices += findings.notices(gains, len(columns), informed.columns["prior_null"])
    details = findings.details(covariates, means, len(columns), evidence)
    return replace(informed, stored=stored, gains=gains, details=details, notices=notices)


def applied(
    evidence: GridEvidence, columns: list[pl.Series], stored: dict[str, Any], runtime: Runtime
) -> Informed:
    if not stored["variables"]:
        return _untilted(evidence)
    given = len(columns)
    if len(stored["bins"]) > given:
        columns = [*columns, pl.Series(findings.ERRORS, evidence.errors)]
    covariates = [Binned.of(c, Bins(**b)) for c, b in zip(columns, stored["bins"], strict=True)]
    classes, factors = Classes.of(evidence), stored["z_factors"]
    if factors is not None:
        classes = z_scale.on_z_scale(classes, evidence, np.array(factors))
    if shape := stored.get("shape_factors"):
        classes = reshaping.reshaped(classes, evidence, np.array(shape))
    priors = _priors(Tables.from_stored(stored["variables"]), covariates, classes, None, evidence)
    details = findings.details(covariates, findings.bin_means(covariates, priors), given, evidence)
    return replace(_tilted(evidence, priors, factors is not None, runtime), details=details)


def _add_errors(covariates: list[Binned], evidence: GridEvidence) -> int:
    """The place of the covariate that ranks the standard errors, added if the user gave none."""
    errors = Binned.of(pl.Series(findings.ERRORS, evidence.errors))
    for place, covariate in enumerate(covariates):
        if np.array_equal(covariate.codes, errors.codes):
            return place
    covariates.append(errors)
    return len(covariates) - 1


def _priors(
    tables: Tables,
    covariates: list[Binned],
    classes: Classes,
    folds: Folds | None,
    evidence: GridEvidence,
) -> Priors:
    keys = [covariates[k].codes for k in tables.covariates]
    levels = [classes.levels] if len(classes.parts) > 1 or not keys else []
    cells = Cells.of([*keys, *levels], folds, evidence.tests.controls)
    codes = np.array([covariate.codes[cells.members] for covariate in covariates])
    return Priors.of(classes, cells, np.exp(tables.at(codes, cells.folds)))


def _untilted(evidence: GridEvidence) -> Informed:
    share = evidence.mass @ evidence.support.null_weights(evidence.null) / evidence.mass.sum()
    return Informed(evidence, {"prior_null": np.full(len(evidence.inputs.data), share)})


def _tilted(evidence: GridEvidence, priors: Priors, is_on_z: bool, runtime: Runtime) -> Informed:
    columns, weights = {"prior_null": priors.null_chances()}, Weights(priors, evidence.tests)
    return Informed(priors.applied_to(evidence, is_on_z, runtime), columns, weights)

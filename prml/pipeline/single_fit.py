"""One fit, from a plan to its summary, units and details."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from prml.common.runtime import Runtime
from prml.common.summary import Curve, Likelihood, Summary
from prml.core.fitted import Fitted
from prml.core.problem import Problem
from prml.inference.bootstrap import OriginalFit
from prml.inference.comparisons import ComparisonSetting, compare
from prml.inference.curves import curve_orders, curve_points, likelihood_curves
from prml.inference.hessian import curvature_inference, missing_error_notices, standard_error
from prml.inference.importance import apply_importance
from prml.pipeline.notices import fit_notices, input_notices
from prml.pipeline.planning import Plan, Reference
from prml.pipeline.recursion import recursion_of
from prml.pipeline.units import build_units, totals
from prml.screening.decision import decision_totals
from prml.screening.evidence import State
from prml.screening.method import Settings, screen
from prml.screening.seed_spread import Spread, seed_spread
from prml.spec import DirichletWeights, Spec
from prml.version import __version__


@dataclass(frozen=True)
class Outcome:
    summary: Summary
    units: pl.DataFrame
    details: dict[str, Any]
    original: OriginalFit | None = None  # set while a bootstrap is still to be run


@dataclass(frozen=True)
class _Fit:
    summary: Summary
    details: dict[str, Any]
    original: OriginalFit | None = None
    ended: float = field(default_factory=time.perf_counter)


def echo(spec: Spec) -> dict[str, Any]:
    """The spec as the result shows it: inline data are left out."""
    shown = spec.model_dump(
        mode="json", include=set(Spec.model_fields) - {"data"}, exclude_none=True
    )
    return shown | (
        {"data": {"dataset": spec.data.dataset}} if spec.data and spec.data.dataset else {}
    )


def fit_plan(plan: Plan, reference: Reference | None, runtime: Runtime) -> Outcome:
    """Everything but the bootstrap's replicates, which may be spread over workers."""
    spec, data, started = plan.spec, plan.data, time.perf_counter()
    model, level = spec.model.numerics(), spec.inference.level
    fits = [] if reference is None else [_borrow(spec, reference)]

    def recursion(problem: Problem) -> State:
        fits.append(_estimate(plan, problem, runtime))
        return fits[-1].details["state"]

    if spec.decision is None:
        state = recursion(model.problem(data, spec.model, spec.fixed))
        scores = model.score(data, state, level, runtime)
    else:
        earlier = reference.details["state"] if reference else None
        settings = Settings(
            spec.model, spec.fixed, spec.decision, level, runtime, earlier, spec.seed
        )
        scores = screen(model, data, settings, recursion)
    data.cache.clear()
    fit, units = fits[-1], build_units(plan.table, data, scores, spec.decision)
    decided = {}
    if spec.decision:
        units.insert_column(units.columns.index("discovery") + 1, spec.decision.robust())
        decided = decision_totals(units, spec.decision)
    summary = fit.summary.model_copy(update=totals(units) | decided | scores.summary)
    summary.columns, summary.data = data.columns, data.facts | scores.facts
    summary.warnings = scores.notices + input_notices(plan) + summary.warnings
    if reference is None:
        summary.warnings += fit_notices(plan, summary)
    summary.timings = {"fit": fit.ended - started, "score": time.perf_counter() - fit.ended}
    return Outcome(summary, units, scores.details | fit.details, fit.original)


def _steady_fit(
    plan: Plan, problem: Problem, runtime: Runtime
) -> tuple[Spec, Fitted, Spread | None]:
    """A second fit starts afresh, so that its spec alone gives the same result again."""
    spec = plan.spec
    fitted = Fitted.of(problem, recursion_of(spec, runtime))
    spread = seed_spread(fitted, spec.decision) if spec.decision else None
    if not (spread and spread.is_unsteady and plan.more_orders):
        return spec, fitted, spread
    spec = spec.model_copy(update={"permutations": plan.more_orders})
    return _steady_fit(replace(plan, spec=spec, more_orders=None), problem, runtime)


def _estimate(plan: Plan, problem: Problem, runtime: Runtime) -> _Fit:
    spec, fitted, spread = _steady_fit(plan, problem, runtime)
    likelihood, optimum = fitted.likelihood, fitted.optimum
    estimates, covariance = curvature_inference(
        likelihood.parameters, optimum, fitted.proportion, spec.inference.level
    )
    for name, value in spec.fixed.items():
        estimates[name].estimate = value  # as given, without a round trip through its link
    parameters = {name: e for name, e in estimates.items() if name not in fitted.tuning}
    by_order = optimum.at.log_likelihoods
    points = curve_points(likelihood, optimum)
    drawn = (fitted.sketch or likelihood).during("drawing the likelihood", 0.8)
    curves = likelihood_curves(drawn, optimum, points)
    resolved = echo(spec)
    if grid := likelihood.problem.grid:
        resolved["model"]["grid"] = {name: part for name, part in grid.items() if part is not None}
    summary = Summary(
        model=spec.model.type,
        n=plan.data.n,
        converged=optimum.converged,
        log_likelihood=optimum.at.log_likelihood,
        monte_carlo_error=standard_error(by_order) if len(by_order) > 1 else None,
        seed_spread=spread.share if spread else None,
        parameters=parameters,
        tuning={name: e.estimate for name, e in estimates.items() if name not in parameters},
        covariance=covariance,
        inference={"method": "hessian"},
        comparisons=compare(
            fitted, spec.compare, _comparison_setting(spec, fitted, curves), points, curves
        ),
        spec=resolved,
        version=__version__,
    )
    if spec.inference.method == "importance":
        apply_importance(summary, fitted, spec.inference, spec.seed)
    summary.warnings += missing_error_notices(likelihood.parameters, optimum, summary.parameters)
    details = {
        "state": fitted.state(),
        "likelihood": Likelihood(parameters=curves, permutations=curve_orders(drawn)).model_dump(),
    }
    original = OriginalFit.of(fitted) if spec.inference.method == "bootstrap" else None
    return _Fit(summary, details, original)


def _comparison_setting(spec: Spec, fitted: Fitted, curves: dict[str, Curve]) -> ComparisonSetting:
    return ComparisonSetting(
        order=fitted.likelihood.orders[0],
        seed=spec.seed,
        level=spec.inference.level,
        alpha=spec.weights.alpha if isinstance(spec.weights, DirichletWeights) else 1.0,
        curves={parameter: curve.values for parameter, curve in curves.items()},
        runtime=fitted.likelihood.runtime,
    )


def _borrow(spec: Spec, reference: Reference) -> _Fit:
    """For a job that fits nothing: the reference's estimates, under this spec."""
    kept = ("model", "n", "converged", "parameters", "tuning", "covariance", "inference")
    theirs = Summary.model_validate(reference.summary)
    lasting = (
        "few_units",
        "not_converged",
        "selected_input",
        "constant",
        "raw_levels",
        "invalid_covariate",
    )
    warnings = [
        w.model_copy(update={"message": f"In the reference job: {w.message}"})
        for w in theirs.warnings
        if w.code in lasting
    ]
    borrowed = {name: getattr(theirs, name) for name in kept}
    summary = Summary(**borrowed, warnings=warnings, spec=echo(spec), version=__version__)
    return _Fit(summary, {"state": reference.details["state"]})

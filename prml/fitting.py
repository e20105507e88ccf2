"""One fit, from a plan to its summary, units and details."""

import time
from dataclasses import dataclass
from typing import Any

import polars as pl

from prml.core.fitted import Fitted
from prml.inference.bootstrap import Anchor
from prml.inference.comparisons import compare
from prml.inference.curves import curve_orders, curve_points, likelihood_curves
from prml.inference.hessian import curvature_inference, standard_error
from prml.inference.importance import apply_importance
from prml.models.base import Scores
from prml.notices import fit_notices, input_notices
from prml.planning import Plan, Reference
from prml.result import Likelihood, Summary
from prml.runtime import Runtime
from prml.spec import Spec
from prml.units import build_units, totals
from prml.version import __version__


@dataclass(frozen=True)
class Outcome:
    summary: Summary
    units: pl.DataFrame
    details: dict[str, Any]
    anchor: Anchor | None = None  # set while a bootstrap is still to be run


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
    spec, started = plan.spec, time.perf_counter()
    model = spec.model.numerics()
    if reference is None:
        summary, details, anchor = _estimate(plan, runtime)
    else:
        summary, details, anchor = (
            _borrow(spec, reference),
            {"state": reference.details["state"]},
            None,
        )
    fitted = time.perf_counter()

    scores: Scores = model.score(plan.data, details["state"], spec.inference.level, runtime)
    plan.data.cache.clear()
    units = build_units(plan.table, plan.data, scores, spec.decision, runtime)
    summary = summary.model_copy(update=totals(units))
    summary.columns, summary.data = plan.data.columns, plan.data.facts
    summary.warnings = scores.notices + input_notices(plan) + summary.warnings
    if reference is None:
        summary.warnings += fit_notices(plan, summary)
    summary.timings = {"fit": fitted - started, "score": time.perf_counter() - fitted}
    return Outcome(summary, units, scores.details | details, anchor)


def _estimate(plan: Plan, runtime: Runtime) -> tuple[Summary, dict[str, Any], Anchor | None]:
    spec = plan.spec
    fitted = Fitted.of(
        spec.model.numerics().problem(plan.data, spec.model, spec.fixed), spec, runtime
    )
    likelihood, optimum = fitted.likelihood, fitted.optimum
    estimates, covariance = curvature_inference(
        likelihood.parameters, optimum, fitted.share, spec.inference.level
    )
    for name, value in spec.fixed.items():
        estimates[name].estimate = value  # as given, without a round trip through its link
    parameters, by_order = fitted.of_interest(estimates), optimum.at.log_likelihoods
    points = curve_points(likelihood, optimum)
    drawn = (fitted.sketch or likelihood).during("drawing the likelihood", 0.8)
    curves = likelihood_curves(drawn, optimum, points)
    resolved = echo(spec)
    resolved["model"]["grid"] = {k: v for k, v in likelihood.problem.grid.items() if v is not None}
    summary = Summary(
        model=spec.model.type,
        n=plan.data.n,
        converged=optimum.converged,
        log_likelihood=optimum.at.log_likelihood,
        monte_carlo_error=standard_error(by_order) if len(by_order) > 1 else None,
        parameters=parameters,
        tuning={name: e.estimate for name, e in estimates.items() if name not in parameters},
        covariance=covariance,
        inference={"method": "hessian"},
        comparisons=compare(fitted, spec, points, curves),
        spec=resolved,
        version=__version__,
    )
    if spec.inference.method == "importance":
        apply_importance(summary, fitted, spec.inference, spec.seed)
    details = {
        "state": fitted.state(),
        "likelihood": Likelihood(parameters=curves, permutations=curve_orders(drawn)).model_dump(),
    }
    return summary, details, Anchor.of(fitted) if spec.inference.method == "bootstrap" else None


def _borrow(spec: Spec, reference: Reference) -> Summary:
    """The summary of a job that fits nothing: the reference's estimates, under this spec."""
    kept = ("model", "n", "converged", "parameters", "tuning", "covariance", "inference")
    theirs = Summary.model_validate(reference.summary)
    lasting = ("few_units", "not_converged", "selected_input", "constant", "raw_levels")
    warnings = [
        w.model_copy(update={"message": f"In the reference job: {w.message}"})
        for w in theirs.warnings
        if w.code in lasting
    ]
    borrowed = {name: getattr(theirs, name) for name in kept}
    return Summary(**borrowed, warnings=warnings, spec=echo(spec), version=__version__)

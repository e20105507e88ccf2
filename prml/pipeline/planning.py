"""Checking a spec against its table, and resolving its defaults. Nothing here computes a fit."""

import math
from dataclasses import dataclass, field
from typing import Any

from prml.errors import SpecError
from prml.models.base import Range
from prml.pipeline.user_columns import kept_columns
from prml.spec import Decision, ExplicitWeights, PowerWeights, Spec
from prml.tables.ids import as_list
from prml.tables.roles import Roles, listing, named_column
from prml.tables.table import Table

DEFAULT_FDR = 0.1
BYTES_A_CELL = 30
_BYTES_A_UNIT, _BYTES_A_TEST, _BYTES_FOR_COVARIATES = 100, 130, 200
DEFAULT_DRAWS = {"bootstrap": 200, "importance": 1000}
# Up to so many units: the default orders, and those of a second fit if its count is unsteady.
_ORDERS_BY_SIZE = (10_000, 25, 100), (250_000, 10, 64), (math.inf, 4, None)
_ALLOWED: dict[Range, tuple[float, float, str]] = {
    "real": (-1e100, 1e100, "of ordinary size"),
    "positive": (1e-100, 1e100, "positive"),
    "proportion": (1e-100, 1, "strictly between 0 and 1"),
}


@dataclass(frozen=True)
class Reference:
    """The earlier fit that `score_with` names: its summary and details."""

    summary: dict[str, Any]
    details: dict[str, Any]

    @property
    def has_groups(self) -> bool:
        return self.summary["groups"] is not None


@dataclass(frozen=True)
class Plan:
    """One fit, ready to run."""

    spec: Spec
    data: Any  # the model's own kind of Data
    table: Table
    kept: list[str] = field(default_factory=list)  # the columns that `keep` adds
    more_orders: int | None = None  # to fit again with, if the default leaves the count unsteady

    @property
    def grid_size(self) -> int:
        return self.spec.model.grid_size(self.data)

    @property
    def work(self) -> float:
        """Node updates of the plain Gaussian kernel, roughly."""
        spec, orders = self.spec, self.spec.permutations or 1
        slots = 1 + len(spec.model.parameter_ranges(self.data))
        one_fit = slots * (3 * orders + (20 + slots) * min(orders, 2))
        sampling = {"bootstrap": one_fit, "importance": orders}.get(spec.inference.method, 0)
        passes = one_fit * (1 + 2 * len(spec.compare)) + sampling * (spec.inference.draws or 0)
        one_pass = max(self.data.n, 100) * self.grid_size * spec.model.unit_cost(self.data)
        return one_pass * (5 if spec.score_with else passes)

    def memory(self, share: float = 1.0) -> float:
        """A worker's peak bytes, roughly, if this fit is that share of its job."""
        cells = self.table.n_rows * len(used_columns(self.data.columns) + self.kept)
        slots = 1 + len(self.spec.model.parameter_ranges(self.data))
        grids = 16 * self.grid_size * slots * (2 + (self.spec.permutations or 1))
        per_unit = _BYTES_A_TEST if self.spec.decision else _BYTES_A_UNIT
        per_unit += _BYTES_FOR_COVARIATES * (self.data.covariates is not None)
        rows = (
            per_unit * len(self.data.status) + BYTES_A_CELL * cells + 8 * slots * self.table.n_rows
        )
        return 2.5e8 + rows / share + grids


def used_columns(columns: dict[str, str | list[str]]) -> list[str]:
    return list(dict.fromkeys(name for used in columns.values() for name in as_list(used)))


def id_columns(spec: Spec, columns: dict[str, str | list[str]]) -> list[str]:
    return as_list(spec.model.grouping_column() or columns.get("id"))


def _default_orders(n: int) -> tuple[int, int | None]:
    """The orders matter less as n grows, and cost more."""
    return next((orders, more) for most, orders, more in _ORDERS_BY_SIZE if n <= most)


def resolve_columns(
    table: Table, spec: Spec, reference: Reference | None, settled: bool = False
) -> tuple[Spec, Roles]:
    """The spec with every role named, after the checks that need no data."""
    _check_combinations(spec)
    model = spec.model
    if reference is not None:
        model = _inherit(spec, reference)
    by = list(dict.fromkeys(named_column(table, name, "/by") for name in as_list(spec.by)))
    roles = Roles(table, model.given_columns(), by, settled)
    if not settled:
        roles.earlier = reference.summary["spec"]["model"] if reference else {}
        roles.notices += table.notices
    model = model.resolve(roles)
    if both := [name for name in by if name in roles.taken()]:
        raise SpecError(f"Column {both[0]!r} already has a role in the model.", pointer="/by")
    update: dict[str, Any] = {
        "model": model,
        "by": by[0] if isinstance(spec.by, str) else by or None,
    }
    if model.tests_units and not (spec.decision and (spec.decision.fdr or spec.decision.lfdr)):
        update["decision"] = (spec.decision or Decision()).model_copy(update={"fdr": DEFAULT_FDR})
    if spec.inference.draws is None:
        draws = DEFAULT_DRAWS.get(spec.inference.method)
        update["inference"] = spec.inference.model_copy(update={"draws": draws})
    return spec.model_copy(update=update), roles


def make_plan(
    table: Table, spec: Spec, reference: Reference | None = None, settled: bool = False
) -> Plan:
    """Raises SpecError or DataError for whatever would stop the fit.

    `settled` is for a group of a table whose columns have been chosen and checked as a whole.
    """
    spec, roles = resolve_columns(table, spec, reference, settled)
    kept = [] if settled else kept_columns(table, spec, id_columns(spec, roles.used))
    data: Any = spec.model.load(roles)
    data.notices.extend(roles.notices)
    if reference is None:
        _check_parameters(spec, spec.model.parameter_ranges(data))
        spec.model.check_fit(data, spec.fixed, list(spec.compare))
    if isinstance(spec.weights, ExplicitWeights) and len(spec.weights.values) < data.n:
        message = f"There are {len(spec.weights.values):,} weights for {data.n:,} units."
        raise SpecError(message, pointer="/weights/values")
    if isinstance(spec.weights, PowerWeights) and spec.weights.gamma is None:
        weights = PowerWeights(gamma=spec.model.default_gamma(data.n))
        spec = spec.model_copy(update={"weights": weights})
    if spec.permutations is not None:
        return Plan(spec, data, table, kept)
    orders, more = _default_orders(data.n)
    return Plan(spec.model_copy(update={"permutations": orders}), data, table, kept, more)


def _check_combinations(spec: Spec) -> None:
    model, inference = spec.model, spec.inference
    estimates_gamma = isinstance(spec.weights, PowerWeights) and spec.weights.gamma == "estimate"
    foreign = [name for name in spec.compare if name not in model.comparisons]
    fits = spec.fixed or spec.compare or inference.method != "hessian" or estimates_gamma
    refusals = [
        (foreign, "/compare", f"{model.type} can be compared with {listing(model.comparisons)}."),
        (spec.decision and not model.tests_units, "/decision", f"{model.type} makes no decisions."),
        (
            spec.score_with and not model.tests_units,
            "/score_with",
            "Only a testing model can score new data.",
        ),
        (
            spec.score_with and (fits or spec.likelihood != "marginal"),
            "/score_with",
            "score_with fits nothing, so fixed, compare, likelihood and sampling do not apply.",
        ),
        (
            estimates_gamma and spec.likelihood == "profile",
            "/weights/gamma",
            "The profile likelihood always prefers the smallest gamma, so cannot estimate it.",
        ),
        (
            inference.method == "importance" and spec.likelihood == "profile",
            "/inference/method",
            "A posterior needs the marginal likelihood.",
        ),
        (
            inference.prior and inference.method != "importance",
            "/inference/prior",
            'A prior goes with the method "importance".',
        ),
        (
            inference.draws and inference.method == "hessian",
            "/inference/draws",
            'Draws go with the methods "bootstrap" and "importance".',
        ),
    ]
    for applies, pointer, message in refusals:
        if applies:
            raise SpecError(message, pointer=pointer)


def _check_parameters(spec: Spec, ranges: dict[str, Range]) -> None:
    priors = spec.inference.prior or {}
    for part, names in (("fixed", spec.fixed), ("inference/prior", priors)):
        for name in names:
            if name not in ranges:
                message = (
                    f"There is no parameter {name!r}. This fit has {listing(ranges) or 'none'}."
                )
                raise SpecError(message, pointer=f"/{part}/{name}")
    for name, value in spec.fixed.items():
        lower, upper, wanted = _ALLOWED[ranges[name]]
        if not lower < value < upper:
            raise SpecError(f"{name} must be {wanted}, not {value:g}.", pointer=f"/fixed/{name}")
    for name in priors:
        is_summed = name == "null_proportion" and "start_null_mass" in ranges
        if name in spec.fixed or is_summed:
            why = "is read off f_n; its start is start_null_mass" if is_summed else "is fixed"
            raise SpecError(f"{name} takes no prior: it {why}.", pointer=f"/inference/prior/{name}")
    if spec.inference.method != "hessian" and set(ranges) <= set(spec.fixed):
        raise SpecError(
            "Every parameter is fixed: there is nothing to sample.", pointer="/inference"
        )


def _inherit(spec: Spec, reference: Reference) -> Any:
    """The model's options, with those that shaped the reference's fit."""
    theirs, model = reference.summary["spec"]["model"], spec.model
    if theirs["type"] != model.type:
        message = f"That job fitted {theirs['type']}, not {model.type}."
        raise SpecError(message, pointer="/score_with")
    if reference.has_groups and not spec.by:
        raise SpecError("That job has one fit for each group, so this needs `by`.", pointer="/by")
    # A reference lacks the options that were null, or that did not exist when it was stored.
    fields = type(model).model_fields
    inherited = {
        name: theirs.get(name, fields[name].get_default(call_default_factory=True))
        for name in model.inherited
    }
    for name, value in inherited.items():
        if name in model.model_fields_set and getattr(model, name) != value:
            message = f"That job was fitted with {name} = {value!r}; leave it out here."
            raise SpecError(message, pointer=f"/model/{name}")
    return model.model_copy(update=inherited)

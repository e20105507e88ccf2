"""What every model provides. Nothing here loads Numba, so the API can validate cheaply."""

import importlib
import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Protocol, Self, cast

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from prml.errors import DataError
from prml.result import Notice
from prml.runtime import Runtime
from prml.schema import Flags, Floats, Options
from prml.tables.cells import labels
from prml.tables.roles import Roles

if TYPE_CHECKING:
    from prml.core.problem import Problem

STATUSES = ("ok", "missing", "invalid")
Range = Literal["real", "positive", "proportion"]
Bound = Annotated[float, Field(ge=-1e150, le=1e150)]


class Axis(Options):
    """Evenly spaced nodes. Whatever is left out is chosen from the data."""

    lower: Bound | None = None
    upper: Bound | None = None
    size: int | None = Field(None, ge=2)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("lower must be below upper")
        return self


class Grid(Axis):
    """The support of the mixing distribution, and the starting guess on it."""

    f0: list[Annotated[float, Field(ge=1e-50, le=1e50)]] | None = Field(
        None, min_length=2, description="Relative heights, evenly spread from lower to upper."
    )


@dataclass(frozen=True, kw_only=True)
class Data:
    """A table as one model reads it. A subclass adds arrays that cover the `ok` units."""

    ids: pl.Series | None  # None: units are known by their row numbers
    status: np.ndarray  # indexes STATUSES
    columns: dict[str, str | list[str]]
    notices: list[Notice] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # the summary's `data`
    cache: dict[str, Any] = field(default_factory=dict)  # what fitting and scoring both need

    @property
    def n(self) -> int:
        return int(np.count_nonzero(self.status == 0))


@dataclass(frozen=True)
class Scores:
    """A fit applied to data: a column of values for the `ok` units under each name."""

    columns: dict[str, np.ndarray]
    details: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    never_discovered: Flags | None = None
    unscorable: Flags | None = None  # these become `invalid`


class Model(Protocol):
    """The numerical side of a model: the module `model` in its package."""

    def problem(self, data: Any, options: Any, fixed: dict[str, float]) -> "Problem": ...

    def score(self, data: Any, state: dict[str, Any], level: float, runtime: Runtime) -> Scores: ...


class BaseOptions(Options):
    """The `model` part of a spec."""

    tests_units: ClassVar[bool] = False
    invalid_means: ClassVar[str] = "Their values are infinite or out of range."
    comparisons: ClassVar[tuple[str, ...]] = ("profile",)
    # Options that shape the fit, and that a `score_with` job takes from its reference.
    inherited: ClassVar[tuple[str, ...]] = ()

    type: str

    @abstractmethod
    def given_columns(self) -> dict[str, str | None]:
        """The single-column roles, with the names that the user gave."""

    @abstractmethod
    def find_columns(self, roles: Roles) -> Self:
        """These options with every role named."""

    @abstractmethod
    def read(self, roles: Roles) -> Data:
        """Parse and check the columns found. Raises DataError."""

    @abstractmethod
    def parameter_ranges(self, data: Any) -> dict[str, Range]:
        """The parameters that `fixed` and `inference.prior` may name."""

    @abstractmethod
    def grid_size(self, data: Any) -> int:
        """The number of nodes, roughly where it is automatic."""

    def default_gamma(self, n: int) -> float:
        return 2 / 3

    def check_fit(self, data: Any, fixed: dict[str, float], compare: list[str]) -> None:
        """Refuse data that can be read but not fitted."""

    def grouping_column(self) -> str | None:
        """The column that gathers rows into units, if a unit is more than a row."""
        return None

    def unit_cost(self, data: Any) -> float:
        """The work of one node for one unit, relative to the plain Gaussian kernel."""
        return 1.0

    def numerics(self) -> Model:
        package = type(self).__module__.rpartition(".")[0]
        return cast(Model, importlib.import_module(f"{package}.model"))

    def with_columns(self, roles: Roles) -> Self:
        fields = type(self).model_fields
        return self.model_copy(update={r: name for r, name in roles.used.items() if r in fields})


def screening_gamma(n: int) -> float:
    """From 0.8 at 5,000 units to 1 at 500,000.

    A lower γ learns the signals' shape in fewer steps, but forgets signals that are rare.
    """
    return round(min(max(0.8 + 0.1 * math.log10(n / 5000), 0.8), 1.0), 2)


def statuses(missing: Flags, invalid: Flags | None = None) -> np.ndarray:
    status = missing.astype(np.uint8)
    if invalid is not None:
        status[invalid & ~missing] = STATUSES.index("invalid")
    if status.all():
        raise DataError("There is nothing to fit: every row is missing or invalid.")
    return status


def only_ok(values: Floats, status: np.ndarray) -> Floats:
    return values[status == 0] if status.any() else values


def unit_ids(roles: Roles) -> pl.Series | None:
    return labels(roles.table, str(roles.used["id"])) if "id" in roles.used else None


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"

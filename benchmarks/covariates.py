"""Covariates: error and power beside the oracle and IHW, real data, and time.

Run `python -m benchmarks.covariates [part ...] [--draws N]`. Real data need PRML_TEST_DATA.
"""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit, ndtr
from scipy.stats import false_discovery_control, norm

from benchmarks.common import fit_serially, print_table, run_r
from prml.screening.rates import cumulative_rate

FDR = 0.1
Curve = Callable[[Any, Any], Any]  # of two uniform variables, x and y
_LABEL_CHANCES = np.array([0.3, 0.02, 0.1, 0.01, 0.45, 0.05, 0.02, 0.15])
_IHW = """suppressMessages(library(IHW))
for (file in commandArgs(TRUE)) {
  d <- read.csv(file, stringsAsFactors = TRUE)
  cat(which(rejected_hypotheses(suppressMessages(ihw(d$p, d$x, 0.1)))) - 1, ";")
}"""


@dataclass(frozen=True)
class Design:
    """With `error`, estimates with that standard error; otherwise z-scores with covariates."""

    chance: Curve
    spread: Curve = lambda x, y: 2.2
    mean: Curve = lambda x, y: 0.0
    covariates: tuple[str, ...] = ("x",)
    error: Curve | None = None
    either_sign: bool = False


@dataclass(frozen=True)
class Draw:
    table: dict[str, Any]
    model: dict[str, Any]
    effects: Any
    p: Any
    lfdr: Any  # under each unit's true prior

    @property
    def oracle(self) -> Any:
        return cumulative_rate(self.lfdr) <= FDR


def _by_error(chance: Curve, spread: Curve) -> Design:
    return Design(chance, spread, covariates=(), error=lambda x, y: np.exp(3 * x - 2))


USELESS = tuple(f"u{k}" for k in range(5))
DESIGNS = {
    "step": Design(lambda x, y: np.where(x < 0.15, 0.55, 0.02)),
    "smooth": Design(lambda x, y: 0.5 * x**4),
    "hump": Design(lambda x, y: 0.02 + 0.35 * np.exp(-(((x - 0.4) / 0.15) ** 2))),
    "sine": Design(
        lambda x, y: 0.15 + 0.13 * np.sin(3 * np.pi * x), lambda x, y: 1, lambda x, y: 3
    ),
    "cubic": Design(lambda x, y: 0.3 * (1 - np.cbrt(1 - x)), lambda x, y: 1, lambda x, y: 3),
    "two covariates": Design(lambda x, y: 0.5 * x**2 * expit(8 * y - 4), covariates=("x", "y")),
    "a corner": Design(
        lambda x, y: np.where((x > 0.6) & (y < 0.4), 0.5, 0.02), covariates=("x", "y")
    ),
    "either edge": Design(
        lambda x, y: np.where((x < 0.1) | (y > 0.85), 0.45, 0.03), covariates=("x", "y")
    ),
    "one size": Design(lambda x, y: np.where(x > 0.75, 0.5, 0.02), lambda x, y: 0, lambda x, y: 2),
    "one size, either sign": Design(
        lambda x, y: 0.6 * x**3, lambda x, y: 0, lambda x, y: 2, either_sign=True
    ),
    "two modes": Design(
        lambda x, y: 0.04 + 0.08 * (4 * x).astype(int),
        lambda x, y: 1,
        lambda x, y: 2,
        either_sign=True,
    ),
    "eight labels": Design(lambda x, y: _LABEL_CHANCES[(8 * x).astype(int)], covariates=("label",)),
    "size": Design(lambda x, y: 0.2, lambda x, y: 0.5 + 3.5 * x),
    "direction": Design(lambda x, y: 0.15, lambda x, y: 1, lambda x, y: 6 * x - 3),
    "five useless": Design(lambda x, y: 0.1, covariates=USELESS),
}
ERROR_DESIGNS = {
    "precise units are real more often": _by_error(lambda x, y: 0.6 * (1 - x) ** 3, lambda x, y: 1),
    "only precise units are real": _by_error(lambda x, y: 0.9 * (x < 0.25), lambda x, y: 2),
    "noisy units are real more often": _by_error(lambda x, y: 0.6 * x**3, lambda x, y: 3),
    "effects grow with the error": _by_error(lambda x, y: 0.15, lambda x, y: 3 * np.exp(3 * x - 2)),
    "the error tells nothing": _by_error(lambda x, y: 0.15, lambda x, y: 2),
}
ALL_NULL = Design(lambda x, y: 0.0, covariates=("x", "label"))
REAL = [
    ("p_airway", "log_base_mean", {}),
    ("p_estrogen", "ord_high", {"one_sided": True}),
    ("p_estrogen", "ord_mod", {"one_sided": True}),
    ("p_proteomics", "peptides", {}),
]


def draw(design: Design, n: int, seed: int) -> Draw:
    random = np.random.default_rng([seed, n])
    x, y = random.random((2, n))
    chance, spread, mean = (f(x, y) for f in (design.chance, design.spread, design.mean))
    error = design.error(x, y) if design.error else 1.0
    effects = (random.random(n) < chance) * random.normal(mean, spread, n)
    if design.either_sign:
        effects *= random.choice([-1, 1], n)
    seen, signs = random.normal(effects, error), [1, -1] if design.either_sign else [1]
    real = np.mean([norm.pdf(sign * seen, mean, np.hypot(error, spread)) for sign in signs], axis=0)
    null = (1 - chance) * norm.pdf(seen, 0, error)
    lfdr = null / (null + chance * real)
    known = {"x": x, "y": y, "label": np.array(list("abcdefgh"))[(8 * x).astype(int)]}
    known |= dict(zip(USELESS, random.random((len(USELESS), n)), strict=True))
    table = {"estimate": seen, "se": error} if design.error else {"z": seen}
    table |= {name: known[name] for name in design.covariates}
    model = {"type": "effects" if design.error else "two_groups"}
    covariates = {"covariates": list(design.covariates) or None}
    p = 2 * ndtr(-np.abs(seen / error))
    return Draw(table, model | covariates, effects, p, lfdr)


def discoveries(table: Any, model: dict[str, Any], rule: str = "guarded", **spec: Any) -> Any:
    units = fit_serially(table, model, decision={"rule": rule}, **spec).units
    return units["discovery"].to_numpy()


def ihw(cases: list[tuple[Any, Any]]) -> list[Any] | None:
    """Its discoveries for each pair of p-values and a covariate, at its defaults."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{k}.csv") for k in range(len(cases))]
        for file, (p, x) in zip(files, cases, strict=True):
            pl.DataFrame({"p": p, "x": x}).write_csv(file)
        if (printed := run_r(_IHW, *files)) is None:
            return None
    rows = (np.array(line.split(), int) for line in printed.split(";"))
    return [np.isin(np.arange(len(p)), own) for (p, _), own in zip(cases, rows, strict=False)]


def scores(draws: list[Draw], found: list[Any] | None) -> str:
    """The FDR with its simulation error, and the power as a share of the oracle's.

    A discovery counts as false by its true lfdr: the mean is the same, with less noise.
    """
    if found is None:
        return "not installed"
    false = [d.lfdr[f].sum() / max(f.sum(), 1) for f, d in zip(found, draws, strict=True)]
    true = sum((1 - d.lfdr[f]).sum() for f, d in zip(found, draws, strict=True))
    best = sum((1 - d.lfdr[d.oracle]).sum() for d in draws)
    error = np.std(false, ddof=1) / np.sqrt(len(false))
    return f"{np.mean(false):.3f} ± {error:.3f}" + (f", {true / best:.1%}" if best else "")


def simulated(count: int) -> None:
    def rows() -> Iterator[list[str]]:
        for name, design in DESIGNS.items():
            draws = [draw(design, 5000, seed) for seed in range(count)]
            found = [
                [d.oracle for d in draws],
                [discoveries(d.table, d.model) for d in draws],
                [discoveries({"z": d.table["z"]}, {"type": "two_groups"}) for d in draws],
                [discoveries(d.table, d.model, "guaranteed") for d in draws],
                ihw([(d.p, d.table[design.covariates[0]]) for d in draws]),
            ]
            yield [name, *(scores(draws, own) for own in found)]

    header = ["design", "oracle", "default", "no covariates", "guaranteed", "IHW"]
    print_table(f"5,000 z-scores, {count} draws: FDR, power", header, rows())


def errors(count: int) -> None:
    def rows() -> Iterator[list[str]]:
        for name, design in ERROR_DESIGNS.items():
            draws = [draw(design, 5000, seed) for seed in range(count)]
            found = [
                [d.oracle for d in draws],
                [discoveries(d.table, d.model) for d in draws],
                [false_discovery_control(d.p) <= FDR for d in draws],
            ]
            yield [name, *(scores(draws, own) for own in found)]

    header = ["design", "oracle", "default", "BH"]
    print_table(f"5,000 estimates, {count} draws: FDR, power", header, rows())


def small(count: int) -> None:
    """With nothing real, the FDR is the share of draws with any discovery."""
    designs = {name: DESIGNS[name] for name in ("step", "eight labels")} | {"all null": ALL_NULL}

    def rows() -> Iterator[list[Any]]:
        for name, design in designs.items():
            for n in (200, 1000, 5000) if design is ALL_NULL else (200, 1000):
                draws = [draw(design, n, seed) for seed in range(4 * count)]
                rules = "guarded", "guaranteed"
                found = ([discoveries(d.table, d.model, rule) for d in draws] for rule in rules)
                yield [name, n, *(scores(draws, own) for own in found)]

    header = ["design", "units", "default", "guaranteed"]
    print_table(f"Small screens, {4 * count} draws: FDR, power", header, rows())


def real(count: int) -> None:
    def over_seeds(table: Any, model: dict[str, Any], rule: str) -> str:
        counts = [discoveries(table, model, rule, seed=seed).sum() for seed in range(min(count, 8))]
        spread = np.std(counts, ddof=1) / np.mean(counts)
        return f"{counts[0]} ({min(counts)} to {max(counts)}, sd {spread:.1%})"

    def rows() -> Iterator[list[Any]]:
        for file, name, options in REAL:
            path = Path(os.environ["PRML_TEST_DATA"], f"{file}.csv")
            table = pl.read_csv(path, columns=["p", name], infer_schema_length=None)
            plain = {"type": "two_groups", **options}
            model = plain | {"covariates": [name]}
            shuffled = table.with_columns(pl.col(name).shuffle(seed=1))
            theirs = ihw([(table["p"], table[name])])
            yield [
                f"{file}, {name}",
                discoveries(table, plain).sum(),
                over_seeds(table, model, "guarded"),
                discoveries(shuffled, model).sum(),
                over_seeds(table, model, "guaranteed"),
                theirs[0].sum() if theirs else "not installed",
            ]

    if "PRML_TEST_DATA" in os.environ:
        header = ["data", "without", "default", "shuffled", "guaranteed", "IHW"]
        print_table("Discoveries in real data", header, rows())


def speed(count: int) -> None:
    def seconds(table: Any, model: dict[str, Any], repeats: int) -> float:
        times = []
        for _ in range(repeats):
            began = time.process_time()
            fit_serially(table, model)
            times.append(time.process_time() - began)
        return float(np.median(times))

    def rows() -> Iterator[list[Any]]:
        for n, repeats in ((20_000, 5), (1_000_000, 1)):
            for name in ("smooth", "two covariates", "five useless"):
                d = draw(DESIGNS[name], n, 0)
                plain = seconds(d.table, {"type": "two_groups"}, repeats)
                informed = seconds(d.table, d.model, repeats)
                yield [name, f"{n:,}", f"{plain:.2f}", f"{informed:.2f}", f"{informed / plain:.1f}"]

    print_table("CPU seconds, one thread", ["design", "units", "without", "with", "ratio"], rows())


PARTS = {part.__name__: part for part in (simulated, errors, small, real, speed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--draws", type=int, default=20)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.draws)

"""A table as read: text stays text until a model says what a column is for."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl

from prml.common.schema import Integers
from prml.common.summary import Notice
from prml.errors import DataError
from prml.tables.options import ReadLimits, ReadOptions

ROW_NAME = "row_name"  # what an unnamed first column is called
BARE_COLUMN = "column_1"
_SAMPLE_ROWS, _SAMPLE_RUNS, _SAMPLE_CELLS = 1000, 5, 10**6


@dataclass(frozen=True)
class Table:
    """Columns of a large file load one at a time, so unused ones cost no memory."""

    source: pl.DataFrame | pl.LazyFrame
    n_rows: int
    options: ReadOptions = field(default_factory=ReadOptions)
    decimal_commas_seen: bool = False
    blank_rows: int = 0  # skipped between data rows
    original_rows: Integers | None = None  # set in a subset, so that errors name the file's row
    scratch: TemporaryDirectory[str] | None = None  # holds the files behind a lazy source
    notices: tuple[Notice, ...] = ()  # what the reader left out or assumed
    limits: ReadLimits = field(default_factory=ReadLimits)
    sizes: Mapping[str, int] = field(default_factory=dict)  # bytes, of columns not yet decoded

    @cached_property
    def names(self) -> list[str]:
        return self.source.collect_schema().names()

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def column(self, name: str) -> pl.Series:
        if isinstance(self.source, pl.DataFrame):
            return self.source.get_column(name)
        return self.loaded([name]).column(name)

    def head(self, rows: int = 1000) -> "Table":
        return replace(self, source=self.source.head(rows), n_rows=min(rows, self.n_rows))

    def loaded(self, names: Sequence[str]) -> "Table":
        """Only these columns, in memory."""
        names = list(dict.fromkeys(names))
        if isinstance(self.source, pl.DataFrame):
            return replace(self, source=pl.DataFrame([self.column(name) for name in names]))
        self.limits.check_loading(sum(self.sizes.get(name, 0) for name in names))
        try:
            frame = self.source.select(pl.nth([self.places[name] for name in names])).collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            if len(names) > 1:  # so that the error names its column
                return replace(self, source=pl.DataFrame([self.column(name) for name in names]))
            raise DataError(f"Column {names[0]!r} is damaged: {error}", column=names[0]) from None
        self.limits.check_loading(sum(map(text_bytes, frame)))
        return replace(self, source=frame)

    def sample(self, names: Sequence[str]) -> "Table":
        """Some rows of these columns, from end to end: a sorted table's first are not typical."""
        rows = int(np.clip(_SAMPLE_CELLS // max(len(names), 1), 100, _SAMPLE_ROWS))
        sampled = self
        if self.n_rows > rows and names:
            length = rows // _SAMPLE_RUNS
            starts = np.linspace(0, self.n_rows - length, _SAMPLE_RUNS).astype(int).tolist()
            if isinstance(self.source, pl.DataFrame):  # a query's plan would cost more than this
                source: Any = self.loaded(names).source[np.add.outer(starts, range(length)).ravel()]
            else:
                lazy = self.source.select(pl.nth([self.places[name] for name in names]))
                source = pl.concat([lazy.slice(start, length) for start in starts])
            sampled = replace(self, source=source, n_rows=length * _SAMPLE_RUNS, original_rows=None)
        # Columns decode a page at a time here, so only the largest counts.
        largest = sorted(names, key=lambda name: self.sizes.get(name, 0))[-1:]
        sizes = {name: self.sizes.get(name, 0) for name in largest}
        return replace(sampled, sizes=sizes).loaded(names)

    def subset(self, rows: Integers) -> "Table":
        frame = self.source if isinstance(self.source, pl.DataFrame) else self.source.collect()
        return replace(self, source=frame[rows], n_rows=len(rows), original_rows=rows, blank_rows=0)

    def row_number(self, index: int) -> int:
        return int(index if self.original_rows is None else self.original_rows[index]) + 1

    def cell_error(self, name: str, index: int, problem: str) -> DataError:
        row, value = self.row_number(index), str(self.column(name)[int(index)])[:80]
        return DataError(f"Column {name!r}, row {row}: {value!r} {problem}", column=name, row=row)


def text_bytes(column: pl.Series) -> int:
    """What its text takes once copied: a file may hold a long value once, for many rows."""
    if column.dtype == pl.String:
        return int(column.str.len_bytes().cast(pl.Int64).sum())
    if column.dtype in (pl.Categorical, pl.Enum):
        return int(column.cat.len_bytes().cast(pl.Int64).sum())
    return int(column.bin.size().cast(pl.Int64).sum()) if column.dtype == pl.Binary else 0


def tidy_names(raw: Sequence[object]) -> list[str]:
    """Trimmed, non-empty, distinct column names. A repeated name gets ' (2)', ' (3)', ..."""
    names: list[str] = []
    seen: Counter[str] = Counter()
    for position, cell in enumerate(raw):
        name = "" if cell is None else str(cell).strip().lstrip("\ufeff#").strip()
        if not name or (position == 0 and name == "Unnamed: 0"):
            name = ROW_NAME if position == 0 else f"column_{position + 1}"
        base = name
        while seen[name]:
            seen[base] += 1
            name = f"{base} ({seen[base]})"
        seen[name] += 1
        names.append(name)
    return names

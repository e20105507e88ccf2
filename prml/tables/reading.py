"""The way in for every table: a file recognised by its content, a frame, or plain Python data."""

import gzip
import os
import zlib
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from prml.errors import DataError
from prml.tables.decoding import open_text
from prml.tables.delimited import read_delimited
from prml.tables.frames import to_frame
from prml.tables.json_tables import read_json
from prml.tables.options import ReadLimits, ReadOptions
from prml.tables.spreadsheet import read_spreadsheet
from prml.tables.table import ROW_NAME, Table, tidy_names

_BLOCK = 1 << 20
_UNREAD_FORMATS = {
    b"%PDF": "a PDF",
    b"\x89PNG": "an image",
    b"BZh9": "bzip2-compressed",
    b"\xfd7zXZ": "xz-compressed",
    b"\x28\xb5\x2f\xfd": "zstd-compressed",
}


def read_table(
    source: Any, options: ReadOptions | None = None, limits: ReadLimits | None = None
) -> Table:
    """Read a path, a file's bytes, a pandas or Polars frame, or plain columns or rows."""
    options, limits = options or ReadOptions(), limits or ReadLimits()
    if isinstance(source, Table):
        table = source
    elif isinstance(source, str | os.PathLike | bytes):
        table = _read_file(source, options, limits)
    else:
        table = _named(to_frame(source))
    limits.check("max_rows", table.n_rows)
    limits.check("max_columns", len(table.names))
    if not table.n_rows or not table.names:
        raise DataError("The table has no rows.")
    return replace(table, options=options)


def _read_file(
    source: str | os.PathLike[str] | bytes, options: ReadOptions, limits: ReadLimits
) -> Table:
    scratch = TemporaryDirectory(prefix="prml-table-")
    folder = Path(scratch.name)
    try:
        if isinstance(source, bytes):
            path = folder / "given"
            path.write_bytes(source)
        elif not (path := Path(source)).is_file():
            raise DataError(f"There is no file {str(path)!r}.")
        limits.check("max_bytes", path.stat().st_size)
        if _magic(path).startswith(b"\x1f\x8b"):
            path = _decompress(path, folder / "decompressed", limits)
        table = _read_by_content(path, folder, options, limits)
    except BaseException:
        scratch.cleanup()
        raise
    if isinstance(table.source, pl.LazyFrame):
        return replace(table, scratch=scratch)
    scratch.cleanup()
    return table


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _decompress(path: Path, target: Path, limits: ReadLimits) -> Path:
    try:
        with gzip.open(path) as packed, target.open("wb") as plain:
            while block := packed.read(_BLOCK):
                limits.check("max_bytes", plain.tell() + len(block))
                plain.write(block)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise DataError(f"The gzip file is damaged or cut short: {error}.") from None
    return target


def _read_by_content(path: Path, folder: Path, options: ReadOptions, limits: ReadLimits) -> Table:
    magic = _magic(path)
    for start, kind in _UNREAD_FORMATS.items():
        if magic.startswith(start):
            raise DataError(f"This file is {kind}. Send a table as text, gzip, Parquet or xlsx.")
    try:
        if magic.startswith(b"PAR1"):
            return _named(pl.scan_parquet(path, glob=False))
        if magic.startswith(b"ARROW1"):
            return _named(pl.scan_ipc(path, glob=False))
        if magic.startswith(b"\xff\xff\xff\xff"):
            return _named(pl.read_ipc_stream(path))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).replace(str(path), "the file").splitlines()[0]
        raise DataError(f"The Parquet or Arrow file is damaged or cut short: {reason}") from None
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_spreadsheet(path, options, limits)
    with open_text(path, options.encoding) as text:
        frame = read_json(text, path.stat().st_size, limits)
        if frame is not None:
            return _named(frame)
        return read_delimited(text, folder, options, limits)


def _named(frame: pl.DataFrame | pl.LazyFrame) -> Table:
    raw = frame.collect_schema().names()
    # pandas saves a frame's index to Parquet under this name.
    names = tidy_names([ROW_NAME if name == "__index_level_0__" else name for name in raw])
    if names != raw:
        frame = frame.select(pl.nth(k).alias(name) for k, name in enumerate(names))
    if isinstance(frame, pl.DataFrame):
        return Table(frame, frame.height)
    return Table(frame, frame.select(pl.len()).collect().item())

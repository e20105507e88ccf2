"""Files kept in Redis as hashes of small chunks, since one large value would stall it."""

import io
import json
import secrets
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl
import redis
from pydantic_core import PydanticSerializationError, to_json

from prml.errors import NotFoundError
from prml.report.export import PARQUET_LAYOUT
from prml_worker.store.connection import WHEN_FULL_TOO, Store

CHUNK = 1 << 19
_CHUNKS_A_WRITE = 8  # each write waits for the disk
_CHUNKS_A_READ = 4
_STAGING_SECONDS = 900  # a blob that no record comes to hold vanishes by itself
_WRITE_WHEN_FULL = (
    WHEN_FULL_TOO + "redis.call('HSET', KEYS[1], unpack(ARGV, 2)); "
    "redis.call('EXPIRE', KEYS[1], ARGV[1])"
)

Content = Path | pl.DataFrame | dict[str, Any]  # stored as it is, as Parquet, and as JSON


class BlobGoneError(NotFoundError):
    """Its holder was deleted or replaced meanwhile."""


def _key(blob: str) -> str:
    return f"prml:blob:{blob}"


def _as_json(value: Any) -> bytes:
    """Pydantic's writer is ten times faster, but lets NaN through and refuses lone surrogates."""
    with suppress(PydanticSerializationError):
        text = to_json(value)
        if b"NaN" not in text and b"Infinity" not in text:
            return text
    return json.dumps(value, allow_nan=False, separators=(",", ":"), default=_plain).encode()


def _plain(value: Any) -> Any:
    """A finished fit must not be lost to a NumPy value that slipped into its details."""
    return value.tolist()


class _Chunker(io.RawIOBase):
    """A file to write to, which hands on each chunk as it fills."""

    def __init__(self, take: Callable[[int, bytes], None]) -> None:
        self.take, self.chunks, self.rest = take, 0, b""
        self.failure: redis.RedisError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data)
        while len(self.rest) + len(view) >= CHUNK and not self.failure:
            room = CHUNK - len(self.rest)
            try:
                self.take(self.chunks, self.rest + view[:room])
            except redis.RedisError as error:
                self.failure = error
            self.chunks, self.rest, view = self.chunks + 1, b"", view[room:]
        if self.failure:
            raise self.failure
        self.rest += view
        return len(data)

    def fill(self, content: Content) -> None:
        if isinstance(content, Path):
            with content.open("rb") as source:
                shutil.copyfileobj(source, self, CHUNK)
        elif isinstance(content, pl.DataFrame):
            try:
                content.write_parquet(self, **PARQUET_LAYOUT)  # type: ignore[arg-type]
            except (pl.exceptions.PolarsError, OSError) as error:  # Polars wraps what it caught
                raise self.failure or error from None
        else:
            self.write(_as_json(content))


class Staging:
    """Blobs written for a record that is yet to hold them. `overdraws` passes Redis's limit."""

    def __init__(self, store: Store, overdraws: bool = False) -> None:
        self.store, self.overdraws = store, overdraws
        self.ids: list[str] = []
        self._unsent: dict[str, dict[str, bytes | int]] = defaultdict(dict)
        self._sent_fields: dict[str, int] = defaultdict(int)

    def add(self, contents: dict[str, Content]) -> dict[str, str]:
        """The new blobs' ids, by role. Small ones share one write."""
        added = {role: self._queue(content) for role, content in contents.items()}
        self._send()
        return added

    def _queue(self, content: Content) -> str:
        blob = secrets.token_hex(12)
        self.ids.append(blob)

        def take(index: int, chunk: bytes) -> None:
            self._unsent[blob][str(index)] = chunk
            if len(self._unsent[blob]) == _CHUNKS_A_WRITE:
                self._send()

        file = _Chunker(take)
        file.fill(content)
        size = file.chunks * CHUNK + len(file.rest)
        self._unsent[blob] |= {str(file.chunks): file.rest, "size": size}
        return blob

    def _send(self) -> None:
        pipeline = self.store.redis.pipeline()
        pipeline.transaction = not self.overdraws  # a full server refuses any transaction
        for blob, fields in self._unsent.items():
            if self.overdraws:
                pairs = chain.from_iterable(fields.items())
                pipeline.eval(_WRITE_WHEN_FULL, 1, _key(blob), _STAGING_SECONDS, *pairs)
            else:
                pipeline.hset(_key(blob), mapping=fields)
            self._sent_fields[blob] += len(fields)
        self._unsent.clear()
        for blob in self._sent_fields:
            pipeline.expire(_key(blob), _STAGING_SECONDS)
        for blob in self._sent_fields:
            pipeline.hlen(_key(blob))
        if pipeline.execute()[-len(self._sent_fields) :] != list(self._sent_fields.values()):
            raise redis.ConnectionError("Redis lost part of a file while it was being written.")


@contextmanager
def staging(store: Store, overdraws: bool = False) -> Iterator[Staging]:
    """On leaving, whatever no record took is removed."""
    staged = Staging(store, overdraws)
    try:
        yield staged
    finally:
        with suppress(redis.RedisError):
            store.run("discard", blobs=staged.ids)


class Reader:
    """A blob, a few chunks at a time. A read that fails can be tried again."""

    def __init__(self, store: Store, blob: str) -> None:
        self.store, self.blob = store, blob
        self.size: int | None = None  # known from the first read on
        self._position = 0

    @property
    def has_more(self) -> bool:
        return self.size is None or self._position < self.size

    def read(self) -> list[bytes]:
        first = self._position // CHUNK
        names = range(first, first + _CHUNKS_A_READ)
        size, *chunks = self.store.redis.hmget(_key(self.blob), ["size", *names])
        chunks = chunks[: -(-(int(size or 0) - self._position) // CHUNK)]
        if size is None or None in chunks:
            raise BlobGoneError("The data were deleted while they were being read.")
        self.size, self._position = int(size), self._position + sum(map(len, chunks))
        return list(chunks)


def read_chunks(store: Store, blob: str) -> Iterator[bytes]:
    reader = Reader(store, blob)
    while reader.has_more:
        yield from reader.read()


def size_of(store: Store, blob: str) -> int:
    return int(store.redis.hget(_key(blob), "size") or 0)


def read_bytes(store: Store, blob: str) -> bytes:
    return b"".join(read_chunks(store, blob))


def read_json(store: Store, blob: str) -> Any:
    return json.loads(read_bytes(store, blob))


def download(store: Store, blob: str, path: Path) -> Path:
    with path.open("wb") as file:
        file.writelines(read_chunks(store, blob))
    return path

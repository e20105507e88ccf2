"""Files kept in Redis as hashes of small chunks, since one large value would stall it."""

import io
import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import redis

from prml.errors import NotFoundError
from worker.store.connection import Store

CHUNK = 1 << 19
_CHUNKS_A_WRITE = 8  # each write waits for the disk
_STAGING_SECONDS = 900  # a blob that no record comes to hold vanishes by itself


class BlobGoneError(NotFoundError):
    """Its holder was deleted or replaced meanwhile."""


class Staging:
    """Blobs written for a record that is yet to hold them."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.ids: list[str] = []

    def add(self, source: BinaryIO) -> str:
        blob = secrets.token_hex(12)
        self.ids.append(blob)
        chunks = 0
        unsent: dict[str, Any] = {}
        while len(chunk := source.read(CHUNK)) == CHUNK:  # the last one travels with the size
            unsent[str(chunks)] = chunk
            chunks += 1
            if len(unsent) == _CHUNKS_A_WRITE:
                self._write(blob, unsent)
                unsent = {}
        unsent |= {str(chunks): chunk, "size": chunks * CHUNK + len(chunk)}
        if self._write(blob, unsent) != chunks + 2:
            raise redis.ConnectionError("Redis lost part of a file while it was being written.")
        return blob

    def add_file(self, path: Path) -> str:
        with path.open("rb") as source:
            return self.add(source)

    def add_json(self, value: Any) -> str:
        return self.add(
            io.BytesIO(json.dumps(value, allow_nan=False, separators=(",", ":")).encode())
        )

    def _write(self, blob: str, fields: dict[str, Any]) -> int:
        pipeline = self.store.redis.pipeline()
        pipeline.hset(f"prml:blob:{blob}", mapping=fields)
        for staged in self.ids:
            pipeline.expire(f"prml:blob:{staged}", _STAGING_SECONDS)
        return int(pipeline.hlen(f"prml:blob:{blob}").execute()[-1])


@contextmanager
def staging(store: Store) -> Iterator[Staging]:
    """On leaving, whatever no record took is removed."""
    staged = Staging(store)
    try:
        yield staged
    finally:
        with suppress(redis.RedisError):
            store.run("discard", blobs=staged.ids)


def read_chunks(store: Store, blob: str) -> Iterator[bytes]:
    def field(name: str) -> bytes:
        if (value := store.redis.hget(f"prml:blob:{blob}", name)) is None:
            raise BlobGoneError("The data were deleted while they were being read.")
        return bytes(value)

    size, index = int(field("size")), 0
    while size > 0:
        yield (chunk := field(str(index)))
        size, index = size - len(chunk), index + 1


def read_bytes(store: Store, blob: str) -> bytes:
    return b"".join(read_chunks(store, blob))


def read_json(store: Store, blob: str) -> Any:
    return json.loads(read_bytes(store, blob))


def download(store: Store, blob: str, path: Path) -> Path:
    with path.open("wb") as file:
        file.writelines(read_chunks(store, blob))
    return path

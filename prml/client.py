"""A client for the service. It does not load Numba."""

import io
import json
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Self
from urllib.parse import quote

import httpx
import polars as pl

from prml.errors import (
    DataError,
    JobError,
    NotFoundError,
    PrmlError,
    RequestError,
    SpecError,
    UnavailableError,
    from_problem,
)
from prml.result import Result
from prml.spec import Spec
from prml.tables.frames import to_frame

Json = dict[str, Any]
Progress = Callable[[str, float], None]
_PASSING = (429, 502, 503, 504)


class Client:
    """Talks to a prml service at `url`, by default PRML_URL, with the key PRML_API_KEY if set.

    A request that fails for a passing reason is repeated for `retry_seconds`. Each submission
    carries an idempotency key, so a repeat never makes a second job.
    """

    def __init__(
        self, url: str | None = None, api_key: str | None = None, *, retry_seconds: float = 60.0
    ) -> None:
        self.url = (url or os.environ.get("PRML_URL") or "http://127.0.0.1:8000").rstrip("/")
        self.retry_seconds = retry_seconds
        key = api_key or os.environ.get("PRML_API_KEY")
        try:
            address = httpx.URL(self.url)
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https"):
            raise RequestError(
                f"The service's URL must start with http:// or https://: {self.url!r}."
            )
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(900, connect=10),
            trust_env=address.host not in ("127.0.0.1", "localhost", "::1"),  # no proxy to oneself
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def fit(
        self,
        table: Any,
        spec: Spec | Json,
        *,
        score_with: Result | str | None = None,
        progress: Progress | None = None,
        timeout: float | None = None,
    ) -> Result:
        """Like `prml.fit`, through the service. Raises JobError if the job does not succeed."""
        if score_with is not None:
            job_id = score_with if isinstance(score_with, str) else score_with.job_id
            if job_id is None:
                raise SpecError("That result was not made by a service.", pointer="/score_with")
            spec = _plain(spec) | {"score_with": job_id}
        job = self.submit(table, spec)
        return self.result(self.wait(job["id"], progress=progress, timeout=timeout)["id"])

    def submit(self, table: Any, spec: Spec | Json, *, idempotency_key: str | None = None) -> Json:
        """Queue a job. `table` is a frame, dict or path; or None if the spec has the data."""
        headers = {"Idempotency-Key": idempotency_key or str(uuid.uuid4())}
        text = json.dumps(_plain(spec)).encode()
        if table is None:
            headers["Content-Type"] = "application/json"
            return self._json("POST", "/v1/jobs", content=text, headers=headers)
        with _as_file(table) as (name, file):
            files = {"spec": ("spec.json", text), "file": (name, file)}
            return self._json("POST", "/v1/jobs", files=files, headers=headers)

    def job(self, job_id: str) -> Json:
        return self._json("GET", _path("jobs", job_id))

    def jobs(self, status: str | None = None) -> Iterator[Json]:
        """Newest first."""
        return self._pages("/v1/jobs", {"status": status} if status else {})

    def wait(
        self, job_id: str, *, progress: Progress | None = None, timeout: float | None = None
    ) -> Json:
        """The job once it has succeeded. After a TimeoutError it can be waited for again."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            patience = max(min(0.3 if progress else 30, deadline - time.monotonic()), 0)
            job = self._json(
                "GET", _path("jobs", job_id), headers={"Prefer": f"wait={patience:.2f}"}
            )
            if progress:
                progress(job["stage"] or job["status"], job["progress"])
            if job["status"] == "succeeded":
                return job
            if job["done"]:
                problem = job["error"] or {"code": "canceled", "detail": "It was canceled."}
                error = JobError(f"Job {job_id}: {problem['detail']}", errors=problem.get("errors"))
                error.code = problem["code"]
                raise error
            if time.monotonic() >= deadline:
                raise TimeoutError(f"Job {job_id} is still {job['status']}.")

    def summary(self, job_id: str) -> Json:
        return self._json("GET", _path("jobs", job_id, "result"))

    def units(self, job_id: str, **view: Any) -> pl.DataFrame:
        """`view` may have `discoveries=True`, `sort="lfdr"` and `fdr=0.05`."""
        self._send("GET", _path("jobs", job_id, "units.parquet"), body := io.BytesIO(), params=view)
        return pl.read_parquet(body.getvalue())

    def result(self, job_id: str) -> Result:
        details = self._json("GET", _path("jobs", job_id, "details"))
        return Result(self.summary(job_id), self.units(job_id), details, job_id)

    def get(self, job_id: str, what: str, **query: Any) -> Json:
        """One of a job's JSON routes, such as "mixing", or one page of "units"."""
        return self._json("GET", _path("jobs", job_id, what), params=query)

    def download(self, job_id: str, what: str, path: str | os.PathLike[str], **view: Any) -> None:
        """Save "units.csv", "units.parquet" or "report". The file appears whole or not at all."""
        partial = Path(f"{os.fspath(path)}.{uuid.uuid4().hex[:8]}.part")
        try:
            with partial.open("wb") as file:
                self._send("GET", _path("jobs", job_id, what), file, params=view)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def cancel(self, job_id: str) -> Json:
        return self._json("POST", _path("jobs", job_id, "cancel"))

    def delete(self, job_id: str) -> None:
        self._send("DELETE", _path("jobs", job_id))

    def put_dataset(self, name: str, table: Any, **read: str) -> Json:
        with _as_file(table) as (_, file):
            return self._json("PUT", _path("datasets", name), content=file, params=read)

    def datasets(self) -> Iterator[Json]:
        return self._pages("/v1/datasets", {})

    def delete_dataset(self, name: str) -> None:
        self._send("DELETE", _path("datasets", name))

    def put_schedule(self, name: str, cron: str, job: Spec | Json, timezone: str = "UTC") -> Json:
        body = {"cron": cron, "timezone": timezone, "job": _plain(job)}
        return self._json("PUT", _path("schedules", name), json=body)

    def schedule(self, name: str) -> Json:
        return self._json("GET", _path("schedules", name))

    def schedules(self) -> Iterator[Json]:
        return self._pages("/v1/schedules", {})

    def latest(self, name: str) -> Result:
        """The result of a schedule's newest successful run."""
        return self.result(self._json("GET", _path("schedules", name, "latest"))["id"])

    def delete_schedule(self, name: str) -> None:
        self._send("DELETE", _path("schedules", name))

    def _pages(self, path: str, query: Json) -> Iterator[Json]:
        while True:
            page = self._json("GET", path, params=query)
            yield from page["items"]
            if not page["next_page_token"]:
                return
            query = query | {"page_token": page["next_page_token"]}

    def _json(self, method: str, path: str, **options: Any) -> Json:
        return self._send(method, path, **options).json()

    def _send(
        self, method: str, path: str, into: BinaryIO | None = None, **options: Any
    ) -> httpx.Response:
        deadline, pause = None, 0.2
        while True:
            failure: PrmlError
            try:
                response = self._exchange(method, path, into, options)
                if response.is_success:
                    return response
                failure = _error(response)
                if deadline and method == "DELETE" and isinstance(failure, NotFoundError):
                    return response  # the earlier try did its work
                if response.status_code not in _PASSING:
                    raise failure
                asked = response.headers.get("retry-after", "")
                pause = max(pause, float(asked) if asked.isdecimal() else 0)
            except httpx.TransportError as error:
                failure = UnavailableError(f"Cannot reach {self.url}: {error}")
            deadline = deadline or time.monotonic() + self.retry_seconds
            if time.monotonic() + pause > deadline:
                raise failure
            time.sleep(pause)
            pause = min(2 * pause, 5.0)

    def _exchange(
        self, method: str, path: str, into: BinaryIO | None, options: Json
    ) -> httpx.Response:
        if hasattr(options.get("content"), "seek"):
            options["content"].seek(0)
        with self._http.stream(method, path, **options) as response:
            if into and response.is_success:
                into.seek(0)
                into.truncate()  # an earlier try may have been cut short
                into.writelines(response.iter_bytes())
            else:
                response.read()
        return response


def _error(response: httpx.Response) -> PrmlError:
    if "problem+json" in response.headers.get("content-type", ""):
        return from_problem(response.json())
    problem = {
        "status": response.status_code,
        "detail": f"The answer was HTTP {response.status_code}.",
    }
    return from_problem(
        problem, UnavailableError if response.status_code in _PASSING else PrmlError
    )


def _path(*steps: str) -> str:
    return "/v1/" + "/".join(quote(step, safe="") for step in steps)


def _plain(spec: Spec | Json) -> Json:
    return spec.model_dump(mode="json", exclude_unset=True) if isinstance(spec, Spec) else spec


@contextmanager
def _as_file(table: Any) -> Iterator[tuple[str, BinaryIO]]:
    if isinstance(table, str | os.PathLike):
        if not Path(table).is_file():
            raise DataError(f"There is no file {os.fspath(table)!r}.")
        with Path(table).open("rb") as file:
            yield Path(table).name, file
    elif isinstance(table, bytes):
        yield "table", io.BytesIO(table)
    else:
        to_frame(table).write_parquet(buffer := io.BytesIO(), compression="lz4")
        yield "frame.parquet", buffer

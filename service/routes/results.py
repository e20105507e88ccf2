"""A job's result in its various forms, served under its id and under a schedule's `latest`."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import FileResponse, HTMLResponse
from starlette.types import Message, Receive, Scope, Send

from prml.result import Density, Likelihood, Mixing, Summary
from service.context import NumberToken, Shared
from service.problems import http_error, problem_response, problems
from service.schemas import UnitPage
from worker.store.connection import Record

_JSON = "application/json"
_FILES = {"units.csv": "text/csv", "units.parquet": "application/vnd.apache.parquet"}
_DETAILS = {
    "mixing": (Mixing, "f_n, the fitted mixing distribution."),
    "density": (Density, "m_n, where it is one-dimensional."),
    "likelihood": (Likelihood, "The log-likelihood along each parameter."),
}
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


async def _view(
    discoveries: Annotated[bool, Query(description="Only the discoveries.")] = False,
    sort: Literal["lfdr"] | None = None,
    fdr: Annotated[
        float | None, Query(gt=0, lt=1, description="Decide again at this level.")
    ] = None,
) -> dict[str, Any]:
    return {"discoveries": discoveries, "sort": sort, "fdr": fdr}


View = Annotated[dict[str, Any], Depends(_view)]


class _FileResponse(FileResponse):
    """Starlette refuses a bad range in plain text; here it is a problem like any other."""

    chunk_size = 1 << 20

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refused = False

        async def send_unless_refused(message: Message) -> None:
            nonlocal refused
            refused = refused or message.get("status", 200) >= 400
            if not refused:
                await send(message)

        await super().__call__(scope, receive, send_unless_refused)
        if refused:
            size = {"Content-Range": f"bytes */{Path(self.path).stat().st_size}"}
            await problem_response(http_error(416, "The Range is not within the file."), size)(
                scope, receive, send
            )


def _send(
    path: Path, media_type: str, file_name: str | None = None, **headers: str
) -> FileResponse:
    headers |= {"ETag": f'"{path.name}"', "Cache-Control": "private, no-cache"}
    response = _FileResponse(path, media_type=media_type, filename=file_name, headers=headers)
    return response


def _page(path: Path, first: int, size: int) -> Response:
    units = pl.scan_parquet(path, glob=False)
    total = units.select(pl.len()).collect().item()
    items = units.slice(first, size).collect().write_json()
    token = f'"{first + size}"' if first + size < total else "null"
    return Response(
        f'{{"items":{items},"total":{total},"next_page_token":{token}}}', media_type=_JSON
    )


def result_routes(prefix: str, tag: str, find: Callable[..., Record]) -> APIRouter:
    """`find` is the dependency that gives the job."""
    router = APIRouter(prefix=prefix, tags=[tag], responses=problems(409))
    found = Depends(find)

    @router.get("/result", response_model=Summary)
    async def result(shared: Shared, job: Record = found) -> Response:
        """The estimates, counts and warnings, and the spec with every default resolved."""
        return _send(await shared.downloads.file(job, "summary"), _JSON)

    @router.get("/details", response_model=dict[str, Any])
    async def details(shared: Shared, job: Record = found) -> Response:
        """`mixing`, `density` and `likelihood` at once, with what scoring and the report use."""
        return _send(await shared.downloads.file(job, "details"), _JSON)

    @router.get("/units", response_model=UnitPage)
    async def units(
        shared: Shared,
        view: View,
        page_size: Annotated[int, Query(ge=1, le=10_000)] = 1000,
        page_token: NumberToken = None,
        job: Record = found,
    ) -> Response:
        """One row a unit, in input order unless sorted."""
        path = await shared.downloads.file(job, "units.parquet", **view)
        return await asyncio.to_thread(_page, path, int(page_token or 0), page_size)

    @router.get("/report", response_class=HTMLResponse)
    async def report(shared: Shared, job: Record = found) -> Response:
        """One self-contained HTML page."""
        path = await shared.downloads.file(job, "report")
        return _send(path, "text/html", **{"Content-Security-Policy": _REPORT_POLICY})

    def add_file(what: str, media_type: str) -> None:
        async def file(shared: Shared, view: View, job: Record = found) -> Response:
            """All the units. Answers HEAD and Range."""
            path = await shared.downloads.file(job, what, **view)
            return _send(path, media_type, f"{job['id']}-{what}")

        content: dict[str, Any] = {"content": {media_type: {}}}
        answers: dict[int | str, Any] = {
            200: content,
            206: content,
            **problems(416),
        }
        options: dict[str, Any] = {"name": what.replace(".", "_"), "response_class": Response}
        router.get(f"/{what}", responses=answers, **options)(file)
        router.head(f"/{what}", include_in_schema=False)(file)

    def add_detail(what: str, model: type, description: str) -> None:
        @router.get(f"/{what}", response_model=model, name=what, description=description)
        async def detail(
            shared: Shared,
            group: Annotated[
                str | None, Query(description="Which fit, in a job with `by`.")
            ] = None,
            job: Record = found,
        ) -> Response:
            return _send(await shared.downloads.file(job, what, group=group), _JSON)

    for what, media_type in _FILES.items():
        add_file(what, media_type)
    for what, (model, description) in _DETAILS.items():
        add_detail(what, model, description)
    return router

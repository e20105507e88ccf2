"""Jobs and their results, over HTTP on the real stack."""

import asyncio
import csv
import io
import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import prml
from benchmarks.counts import Design
from benchmarks.harness import until
from prml_service.job_events import JobEvents
from tests.helpers import (
    MODELS,
    ended,
    endless_job,
    finished,
    fit,
    job,
    numbers_of,
    running,
    sample,
    stored_keys,
)


@pytest.fixture(scope="module")
def done(service):
    return finished(service.http, job())


@pytest.mark.parametrize("model", [*MODELS, "change", "poisson", "binomial"])
def test_the_service_gives_the_numbers_of_prml_fit(service, model):
    spec = {"model": {"type": model} | ({"window": 7} if model == "change" else {})}
    remote, local = service.client.fit(sample(model), spec), prml.fit(sample(model), spec)
    assert numbers_of(remote.summary) == numbers_of(local.summary)
    assert_frame_equal(remote.units, local.units, check_exact=True)
    assert remote.details == local.details


def test_so_it_does_for_rates_with_no_spike_at_the_null_value(service):
    design = Design("poisson", "gamma", "small", 1000)
    table, spec = design.draw(np.random.default_rng(0))[0], {"model": design.options()}
    assert service.client.fit(table, spec).details == prml.fit(table, spec).details


@pytest.mark.parametrize(
    "spec", [{"by": "day"}, {"permutations": 2, "inference": {"method": "bootstrap", "draws": 60}}]
)
def test_parts_spread_over_workers_give_the_same_numbers(service, spec):
    table, spec = (
        sample("two_groups", 600) | {"day": [1, 2, 3] * 200},
        {"model": {"type": "two_groups"}, **spec},
    )
    remote, local = service.client.fit(table, spec), prml.fit(table, spec, threads=1)
    assert numbers_of(remote.summary) == numbers_of(local.summary)
    assert_frame_equal(remote.units, local.units, check_exact=True)
    if "by" in spec:
        assert (
            service.client.get(remote.job_id, "mixing", group="2")
            == local.details["groups"]["2"]["mixing"]
        )
        assert service.http.get(f"/v1/jobs/{remote.job_id}/mixing").status_code == 422


def test_a_bootstrap_uses_every_worker_shows_progress_and_can_be_canceled(service):
    job_id = running(
        service.http, job(3000, inference={"method": "bootstrap", "draws": 5000}), "bootstrap"
    )
    until(
        lambda: (
            service.metric("prml_running_tasks") == 2 and service.client.job(job_id)["progress"] > 0
        )
    )
    assert service.client.cancel(job_id)["status"] == "canceled"
    assert service.metric("prml_queue_depth") == service.metric("prml_running_tasks") == 0


def test_a_file_upload_with_a_spec_or_just_a_model(service, root):
    content = (root / "examples/returns.csv").read_bytes()
    for fields in ({"spec": json.dumps({"model": {"type": "ar1"}})}, {"model": "ar1"}):
        answer = service.http.post(
            "/v1/jobs", data=fields, files={"file": ("returns.csv", content)}
        )
        assert answer.status_code == 202
        assert answer.headers["location"] == answer.json()["links"]["self"]
        assert ended(service.http, answer.json()["id"])["source"] == "returns.csv"
    assert (
        service.client.summary(answer.json()["id"])["discoveries"]
        == fit(content, "ar1").summary["discoveries"]
    )


def test_prefer_wait_answers_200_with_the_ended_job(service):
    rows = {"rows": [{"z": z} for z in job()["data"]["columns"]["z"]]}
    answer = service.http.post("/v1/jobs", json=job(data=rows), headers={"Prefer": "wait=60"})
    assert (answer.status_code, answer.json()["status"], answer.json()["progress"]) == (
        200,
        "succeeded",
        1,
    )
    assert answer.json()["expires_at"] > answer.json()["finished_at"]


def test_a_jobs_end_wakes_whoever_waits(service):
    async def hear_a_cancel(job_id):
        endings = JobEvents(service.redis_url)
        with endings.watching(job_id) as ended, endings.watching("another") as other:
            listening = asyncio.create_task(endings.listen())
            await asyncio.to_thread(until, lambda: listeners() == 2)
            service.client.cancel(job_id)
            await asyncio.wait_for(ended.wait(), 30)
            listening.cancel()
            return other.is_set()

    def listeners():
        return service.redis.pubsub_numsub("prml:ended")[0][1]

    assert not asyncio.run(hear_a_cancel(running(service.http, endless_job())))


def test_a_wait_ends_even_if_redis_forbids_messages(service):
    service.redis.execute_command("ACL", "SETUSER", "default", "resetchannels")
    try:
        answer = service.http.post("/v1/jobs", json=job(), headers={"Prefer": "wait=60"})
    finally:
        service.redis.execute_command("ACL", "SETUSER", "default", "allchannels")
    assert answer.json()["status"] == "succeeded"
    until(lambda: service.redis.pubsub_numsub("prml:ended")[0][1] == 1)  # it listens again


def test_units_are_paged_filtered_sorted_and_decided_again(service, done):
    url, items, query = done["links"]["units"], [], {"page_size": 128}
    while query.get("page_token", "") is not None:
        page = service.http.get(url, params=query).json()
        items, query["page_token"] = items + page["items"], page["next_page_token"]
    assert [item["id"] for item in items] == list(range(1, 301))
    strict = service.http.get(
        url, params={"discoveries": True, "sort": "lfdr", "fdr": 0.02}
    ).json()["items"]
    refitted = prml.fit(None, job(decision={"fdr": 0.02})).units.filter("discovery").sort("lfdr")
    assert [item["id"] for item in strict] == refitted["id"].to_list() != []


@pytest.mark.parametrize("link", ["units_csv", "units_parquet"])
def test_files_answer_head_and_range(service, done, link):
    url = done["links"][link]
    whole, head = service.http.get(url), service.http.head(url)
    assert (head.content, int(head.headers["content-length"])) == (b"", len(whole.content))
    part = service.http.get(url, headers={"Range": "bytes=10-99"})
    assert (part.status_code, part.content) == (206, whole.content[10:100])
    for name in ("etag", "content-type", "content-disposition", "accept-ranges"):
        assert whole.headers[name] == head.headers[name] == part.headers[name]
    beyond = service.http.get(url, headers={"Range": "bytes=99999999-"})
    assert (beyond.status_code, beyond.json()["status"]) == (416, 416)
    frame = (pl.read_csv if "csv" in link else pl.read_parquet)(whole.content)
    assert frame["lfdr"].to_list() == prml.fit(None, job()).units["lfdr"].to_list()


def test_text_stays_text(service):
    ids = ["=1+1", "@x", "-2", "+cmd|x", "007", "<script>alert(1)</script>$^$"]
    result = service.client.fit(
        {"id": ids, "z": [9, 9, -9, 9, 9, 9.5], "=by": ["-a"] * 6},
        {"model": {"type": "two_groups"}, "by": "=by"},
    )
    assert result.units["id"].to_list() == ids
    header, *rows = csv.reader(
        io.StringIO(service.http.get(f"/v1/jobs/{result.job_id}/units.csv").text)
    )
    assert [header[0], rows[0][0]] == ["'=by", "'-a"]
    assert [row[1] for row in rows[:5]] == ["'=1+1", "'@x", "-2", "'+cmd|x", "007"]
    assert float(rows[2][header.index("z")]) == -9
    assert "<script>" not in service.http.get(f"/v1/jobs/{result.job_id}/report").text


@pytest.mark.parametrize(
    ("request_", "status", "fault"),
    [
        ({"json": job(seed=0) | {"sede": 1}}, 422, {"pointer": "/sede"}),
        ({"json": {"model": {"type": "ar1"}}}, 422, {"pointer": "/data"}),
        ({"json": job(data={"columns": {"z": [1, "x"]}})}, 422, {"column": "z", "row": 2}),
        ({"json": job(data={"columns": {"z": [1], "id": []}})}, 422, {"column": "id"}),
        ({"json": job(data={"dataset": "absent"})}, 422, {"pointer": "/data/dataset"}),
        ({"json": job(score_with="absent")}, 422, {"pointer": "/score_with"}),
        ({"content": b"{", "headers": {"content-type": "application/json"}}, 422, {}),
        ({"content": b"z\n1\n", "headers": {"content-type": "text/csv"}}, 415, {}),
        (
            {"content": b"--x\r\n", "headers": {"content-type": "multipart/form-data; boundary=x"}},
            422,
            {},
        ),
        (
            {"data": {"model": "two_groups"}, "files": {"file": b"p\n0.2\n1.7\n"}},
            422,
            {"column": "p", "row": 2},
        ),
    ],
)
def test_a_bad_request_names_its_fault_and_stores_nothing(service, request_, status, fault):
    before = stored_keys(service)
    answer = service.http.post("/v1/jobs", **request_)
    assert (answer.status_code, answer.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
    assert fault.items() <= answer.json()["errors"][0].items()
    assert stored_keys(service) == before


def test_cancel_stops_the_worker_and_delete_frees_every_key(service):
    before = stored_keys(service)
    job_id = running(service.http, endless_job(), "importance sampling")
    assert service.http.get(f"/v1/jobs/{job_id}/result").status_code == 409
    service.client.cancel(job_id)
    until(
        lambda: any(
            "task stopped" in line and job_id in line
            for line in service.log.read_text().splitlines()
        )
    )
    with pytest.raises(prml.JobError, match="canceled"):
        service.client.wait(job_id)
    other = finished(service.http, job(), headers={"Idempotency-Key": "to be deleted"})["id"]
    assert service.client.cancel(other)["status"] == "succeeded"
    for doomed in (job_id, other):
        service.client.delete(doomed)
        assert service.http.get(f"/v1/jobs/{doomed}").status_code == 404
    assert stored_keys(service) == before


def test_an_idempotency_key_yields_one_job(service):
    def submit(seed):
        return service.http.post(
            "/v1/jobs", json=job(seed=seed), headers={"Idempotency-Key": "nightly"}
        )

    with ThreadPoolExecutor(3) as pool:
        assert len({answer.json()["id"] for answer in pool.map(submit, [1] * 6)}) == 1
    assert submit(2).status_code == 422


def test_jobs_are_listed_newest_first(service, done):
    newest = finished(service.http, job())["id"]
    first = service.http.get("/v1/jobs", params={"page_size": 1, "status": "succeeded"}).json()
    rest = service.http.get(
        "/v1/jobs", params={"page_token": first["next_page_token"], "page_size": 1000}
    ).json()
    assert [item["id"] for item in first["items"]] == [newest]
    assert {newest, done["id"]} & {item["id"] for item in rest["items"]} == {done["id"]}


def test_queued_jobs_keep_their_dataset_and_reference(service):
    client, before = service.client, stored_keys(service)
    reference = client.fit(sample("two_groups"), {"model": {"type": "two_groups"}})
    blockers = [running(service.http, endless_job()) for _ in range(2)]
    dataset = client.put_dataset("kept", pl.DataFrame(sample("two_groups")).write_csv().encode())
    assert (dataset["rows"], dataset["columns"][1]) == (200, {"name": "z", "type": "number"})
    queued = client.submit(None, job(data={"dataset": "kept"}, score_with=reference.job_id))
    client.put_dataset("kept", {"z": [1.0, 2.0]})
    client.delete_dataset("kept")
    for job_id in (reference.job_id, *blockers):
        client.delete(job_id)
    assert client.units(client.wait(queued["id"])["id"])["lfdr"].equals(reference.units["lfdr"])
    client.delete(queued["id"])
    assert stored_keys(service) == before


def test_a_posted_dataset_keeps_its_reading_options(service):
    dataset = service.http.post("/v1/datasets?decimal=,", content=b'z\n"1,250"\n"2,500"\n').json()
    job_id = finished(service.http, job(data={"dataset": dataset["id"]}))["id"]
    assert service.client.units(job_id)["z"].to_list() == [1.25, 2.5]
    assert dataset["expires_at"]


def test_health_metrics_and_logs(service, done):
    assert service.http.get("/readyz").json()["workers"] >= 1
    assert service.metric('prml_jobs_total{outcome="succeeded"}') >= 1
    assert service.metric("prml_job_duration_seconds_count") >= 1
    job_id = finished(service.http, job(), headers={"X-Request-ID": "trace-7"})["id"]
    entries = [json.loads(line) for line in service.log.read_text().splitlines()]
    traced = {
        e["message"]
        for e in entries
        if (e.get("job_id"), e.get("request_id")) == (job_id, "trace-7")
    }
    assert {"job accepted", "task started"} <= traced


def test_growth_sent_with_curl(service, real_data):
    command = [
        "curl",
        "-sS",
        "--noproxy",
        "*",
        "-F",
        'spec={"model": {"type": "ar1"}}',
        "-F",
        f"file=@{real_data}/panel_growth.csv",
    ]
    job_id = json.loads(subprocess.check_output([*command, f"{service.url}/v1/jobs"]))["id"]
    local = fit(real_data / "panel_growth.csv", "ar1").summary["discoveries"]
    assert service.client.wait(job_id)["discoveries"] == local > 10

"""Keys, limits, and the guard on a keyless service."""

import gzip
import socket

import httpx
import pytest

import prml
from tests.helpers import endless_job, finished, job

KEYS = {"ann": "key-of-ann-1", "bob": "key-of-bob-2"}


@pytest.fixture
def ann(guarded):
    return httpx.Client(
        base_url=guarded.url,
        headers={"Authorization": f"Bearer {KEYS['ann']}"},
        timeout=120,
        trust_env=False,
    )


def test_a_key_is_needed_and_never_logged(guarded, ann):
    assert ann.get("/v1/jobs").status_code == 200
    for headers in (
        {},
        {"Authorization": "Bearer key-of-ann-2"},
        {"Cookie": f"prml_browser={KEYS['ann']}"},
    ):
        for path in ("/v1/jobs", "/metrics"):
            answer = guarded.http.get(path, headers=headers)
            assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer")
    assert guarded.http.get("/readyz").status_code == 200
    assert "key-of" not in guarded.log.read_text()
    with pytest.raises(prml.AuthError):
        guarded.client.job("any")


def test_a_key_sees_only_its_own(guarded, ann):
    job_id = finished(ann, job())["id"]
    ann.put("/v1/datasets/mine", content=b"z\n1\n2\n").raise_for_status()
    ann.put(
        "/v1/schedules/mine", json={"cron": "0 0 29 2 *", "job": job(data={"dataset": "mine"})}
    ).raise_for_status()
    bob = prml.Client(guarded.url, KEYS["bob"])
    assert [*bob.jobs(), *bob.datasets(), *bob.schedules()] == []
    for action in (bob.job, bob.summary, bob.units, bob.cancel, bob.delete):
        with pytest.raises(prml.NotFoundError):
            action(job_id)
    for action in (bob.schedule, bob.delete_schedule, bob.delete_dataset):
        with pytest.raises(prml.NotFoundError):
            action("mine")
    for spec in (job(score_with=job_id), job(data={"dataset": "mine"})):
        with pytest.raises(prml.SpecError, match="There is no"):
            bob.submit(None, spec)


@pytest.mark.parametrize(
    ("request_", "status", "limit"),
    [
        ({"json": job(40_000)}, 413, "max_json_bytes"),
        (
            {"data": {"model": "density"}, "files": {"file": gzip.compress(b"1\n" * 200_000)}},
            413,
            "max_bytes",
        ),
        ({"data": {"model": "density"}, "files": {"file": b"1\n2\n" * 20_000}}, 422, "max_rows"),
        (
            {"content": b"[" * 99, "headers": {"content-type": "application/json"}},
            422,
            "max_json_depth",
        ),
        ({"json": job(permutations=10**6)}, 422, "max_permutations"),
        ({"json": job(inference={"method": "bootstrap", "draws": 10**6})}, 422, "max_draws"),
        ({"json": job(model={"type": "density", "grid": {"size": 10**9}})}, 422, "max_grid"),
        (
            {
                "json": job(
                    20_000, permutations=1000, inference={"method": "bootstrap", "draws": 20_000}
                )
            },
            422,
            "max_work",
        ),
        (
            {
                "json": job(
                    model={"type": "two_groups", "null": "empirical", "grid": {"size": 199_999}},
                    permutations=1000,
                )
            },
            422,
            "max_memory",
        ),
    ],
)
def test_each_limit_is_named(ann, request_, status, limit):
    answer = ann.post("/v1/jobs", **request_)
    assert answer.status_code == status
    assert limit in answer.json()["detail"]


def test_a_body_past_the_limit_is_refused_unread(guarded, ann):
    with socket.create_connection(
        ("127.0.0.1", httpx.URL(guarded.url).port), timeout=30
    ) as connection:
        head = (
            f"PUT /v1/datasets/big HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {KEYS['ann']}\r\n"
        )
        connection.sendall(f"{head}Content-Length: {10**12}\r\n\r\n".encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 413")
    assert ann.put("/v1/datasets/big", content=iter([b"1\n" * 100_000] * 2)).status_code == 413


def test_a_key_may_queue_only_so_many_jobs(guarded, ann):
    def submit(key):
        return ann.post("/v1/jobs", json=endless_job(), headers={"Idempotency-Key": key})

    accepted = [submit(key).json()["id"] for key in "abc"]
    refused = submit("d")
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "5")
    assert submit("a").json()["id"] == accepted[0]
    bob = prml.Client(guarded.url, KEYS["bob"])
    bob.delete(bob.submit(None, job())["id"])
    for job_id in accepted:
        ann.delete(f"/v1/jobs/{job_id}").raise_for_status()


def test_without_keys_foreign_hosts_and_origins_are_refused(service):
    for headers in (
        {"Host": "other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
    ):
        assert service.http.get("/v1/jobs", headers=headers).status_code == 403
    for headers in ({"Host": "localhost:1"}, {"Origin": service.url}):
        assert service.http.get("/v1/jobs", headers=headers).status_code == 200
    assert service.url.startswith("http://127.0.0.1:")

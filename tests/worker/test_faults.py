"""An accepted job ends exactly once, whatever dies. The tests kill only what they started."""

import signal
import subprocess
from contextlib import suppress

import psutil
import pytest

import prml
from benchmarks.harness import PRML, Service, environment, is_alive, until
from tests.helpers import ended, endless_job, finished, job, numbers_of, running, stored_keys

# Its stage must last for several reports of progress, or a poll may never see it.
SLOW = job(20_000, permutations=40, inference={"method": "importance", "draws": 60})
STAGE = "importance sampling"


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("faults"), lease_seconds=1.5, max_attempts=2) as service:
        yield service


@pytest.fixture(scope="module")
def undisturbed():
    return numbers_of(prml.fit(None, SLOW).summary)


def assert_ends_once(stack, job_id, undisturbed, successes):
    assert ended(stack.http, job_id)["status"] == "succeeded"
    assert numbers_of(stack.client.summary(job_id)) == undisturbed
    assert stack.metric('prml_jobs_total{outcome="succeeded"}') == successes + 1


@pytest.mark.parametrize("victim", ["pool child", "worker-1", "api", "valkey"])
def test_a_job_survives_the_kill_of_a_part(stack, undisturbed, victim):
    successes = stack.metric('prml_jobs_total{outcome="succeeded"}')
    job_id = running(stack.http, SLOW, STAGE)
    (stack.pool_child() if victim == "pool child" else stack.part(victim)).kill()
    assert_ends_once(stack, job_id, undisturbed, successes)
    assert finished(stack.http, job())["status"] == "succeeded"


@pytest.mark.parametrize("how", ["kill everything", "kill the launcher", "terminate"])
def test_a_job_survives_a_restart(stack, undisturbed, how):
    successes, lapses = (
        stack.metric(name)
        for name in ('prml_jobs_total{outcome="succeeded"}', "prml_lapsed_leases_total")
    )
    job_id, processes = running(stack.http, SLOW, STAGE), stack.processes()
    if how == "terminate":
        stack.stop()
    for process in {"kill everything": processes, "kill the launcher": processes[:1]}.get(how, []):
        with suppress(psutil.NoSuchProcess):
            process.kill()
    stack.process.wait()
    stack.start()
    assert_ends_once(stack, job_id, undisturbed, successes)
    assert not any(map(is_alive, processes))
    assert how != "terminate" or stack.metric("prml_lapsed_leases_total") == lapses


def test_a_frozen_worker_cannot_finish_what_was_taken_from_it(stack, undisturbed):
    successes = stack.metric('prml_jobs_total{outcome="succeeded"}')
    job_id = running(stack.http, SLOW, STAGE)
    stack.pool_child().suspend()
    until(lambda: stack.client.job(job_id)["status"] == "queued")
    stack.pool_child().resume()
    assert_ends_once(stack, job_id, undisturbed, successes)
    assert stack.client.job(job_id)["attempts"] == 2


def test_a_job_that_keeps_killing_its_worker_fails_and_others_go_on(stack):
    job_id = running(stack.http, endless_job())
    behind = stack.client.submit(None, job())["id"]
    for attempt in (1, 2):
        until(lambda attempt=attempt: stack.client.job(job_id)["attempts"] == attempt)
        stack.pool_child().kill()
    assert ended(stack.http, job_id)["error"]["code"] == "worker_lost"
    assert ended(stack.http, behind)["status"] == "succeeded"


def test_a_hung_or_full_redis_gives_503_and_delete_still_works(stack):
    job_id = finished(stack.http, job())["id"]
    stack.part("valkey").send_signal(signal.SIGSTOP)
    try:
        hung = stack.http.post("/v1/jobs", json=job())
        assert stack.http.get("/healthz").status_code == 200
    finally:
        stack.part("valkey").send_signal(signal.SIGCONT)
    before = stored_keys(stack)
    stack.redis.config_set("maxmemory", 1)
    try:
        full = stack.http.post("/v1/jobs", json=job())
        assert stored_keys(stack) == before
        assert stack.http.get(f"/v1/jobs/{job_id}/result").status_code == 200
        assert stack.http.delete(f"/v1/jobs/{job_id}").status_code == 204
    finally:
        stack.redis.config_set("maxmemory", 0)
    for answer, cause in ((hung, "not answering"), (full, "full")):
        assert (answer.status_code, answer.headers["retry-after"]) == (503, "2")
        assert cause in answer.json()["detail"]


def test_a_data_folder_in_use_is_refused(stack):
    command = [PRML, "serve", "--port", "0", "--data-dir", stack.folder]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=60)
    assert (done.returncode, "Another prml" in done.stderr) == (2, True)
    assert stack.http.get("/readyz").status_code == 200


def test_limits_on_time_and_memory_and_expiry(tmp_path):
    with Service(tmp_path / "data", max_seconds=1, retention_seconds=1.5) as service:
        assert finished(service.http, endless_job())["error"]["code"] == "time_limit"
        # No job that passes the estimate is known to pass the limit, so this one's is lowered.
        service.pool_child().suspend()
        job_id = service.client.submit(None, endless_job())["id"]
        service.redis.hset(
            f"prml:job:{job_id}", "limits", '{"max_memory": 1000000, "max_attempts": 5}'
        )
        service.pool_child().resume()
        assert ended(service.http, job_id)["error"]["code"] == "out_of_memory"
        service.http.post("/v1/datasets", content=b"z\n1\n").raise_for_status()
        until(lambda: not stored_keys(service))
        assert not service.redis.exists("prml:jobs:default", "prml:active:default", "prml:expiry")

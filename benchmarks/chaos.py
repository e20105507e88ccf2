"""200 jobs on two workers under 30 random kills: python -m benchmarks.chaos [seed]

Every process killed belongs to the stack that this script starts. It exits with 1 on any loss.
"""

import random
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psutil

import prml
from benchmarks.common import print_table
from benchmarks.designs import SIGNALS, draw_screen
from benchmarks.harness import Service, until

JOBS, KILLS = 200, 30
VICTIMS = ("pool child", "pool child", "worker", "worker", "api", "valkey", "everything")


def make_job(number: int) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Mostly plain fits, with some that split into parts."""
    z = draw_screen(SIGNALS["normal"], 0.9, 6000, np.random.default_rng(number), False).x
    extra: dict[int, Any] = {
        0: {"by": "day"},
        1: {"permutations": 2, "inference": {"method": "bootstrap", "draws": 30}},
    }
    return {"z": z, "day": np.arange(6000) % 3}, {
        "model": {"type": "two_groups"},
        **extra.get(number % 10, {}),
    }


def kill(service: Service, victim: str, worker: int) -> None:
    if victim == "everything":
        for process in service.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        service.process.wait()
        service.start()
    elif victim == "pool child":
        service.pool_child(worker).kill()
    else:
        service.part(f"worker-{worker}" if victim == "worker" else victim).kill()


def comparable(result: prml.Result) -> list[Any]:
    fits = [result.summary, *(result.summary["groups"] or {}).values()]
    return [result.units.rows(), [(fit["log_likelihood"], fit["parameters"]) for fit in fits]]


def main(seed: int) -> int:
    chance, ids, began = random.Random(seed), [], time.monotonic()
    with TemporaryDirectory() as folder, Service(Path(folder, "data"), workers=2) as service:
        for round_ in range(KILLS):
            for number in range(JOBS * round_ // KILLS, JOBS * (round_ + 1) // KILLS):
                ids.append(service.client.submit(*make_job(number))["id"])
            time.sleep(chance.uniform(0, 0.5))
            until(lambda: _kill_once(service, chance))
        until(lambda: all(job["done"] for job in service.client.jobs()), 600)
        seconds, jobs = time.monotonic() - began, {job["id"]: job for job in service.client.jobs()}
        lost = sum(job_id not in jobs or jobs[job_id]["status"] != "succeeded" for job_id in ids)
        twice = int(service.metric('prml_jobs_total{outcome="succeeded"}')) - (JOBS - lost)
        different = sum(
            comparable(service.client.result(job_id)) != comparable(prml.fit(*make_job(number)))
            for number, job_id in enumerate(ids)
            if jobs.get(job_id, {}).get("status") == "succeeded"
        )
        lapsed = int(service.metric("prml_lapsed_leases_total"))
    header = ["jobs", "kills", "tasks taken over", "lost", "ended twice", "different", "seconds"]
    print_table(
        "Chaos", header, [[len(jobs), KILLS, lapsed, lost, twice, different, f"{seconds:.0f}"]]
    )
    return int(bool(lost or twice or different))


def _kill_once(service: Service, chance: random.Random) -> bool:
    """False if the victim is still dead from an earlier kill."""
    try:
        kill(service, chance.choice(VICTIMS), chance.choice((1, 2)))
    except (psutil.NoSuchProcess, TimeoutError):
        return False
    return True


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 0))

import pytest

from benchmarks.harness import Service


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    """A service with keys, small limits and no webhook delivery."""
    settings = {
        "api_keys": "ann:key-of-ann-1,bob:key-of-bob-2",
        "webhooks": "false",
        "max_bytes": 300_000,
        "max_json_bytes": 600_000,
        "max_rows": 25_000,
        "max_queued_jobs": 3,
    }
    with Service(tmp_path_factory.mktemp("guarded"), **settings) as running:
        yield running

import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.harness import Service
from prml.pipeline import stages

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def every_result_is_plain_json():
    """The service stores each as JSON, and most tests never go through it."""
    make = stages._result

    def checked(*parts):
        result = make(*parts)
        json.dumps([result.summary, result.details], allow_nan=False)
        return result

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stages, "_result", checked)
        yield


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """The real stack with two workers. Its webhooks may reach only this machine's loopback."""
    options = {"workers": 2, "webhook_allow": "127.0.0.1/32", "webhook_retry_seconds": "0.2,0.2"}
    with Service(tmp_path_factory.mktemp("service"), **options) as running:
        yield running


@pytest.fixture(scope="session")
def real_data():
    if not (folder := os.environ.get("PRML_TEST_DATA")):
        pytest.skip("PRML_TEST_DATA does not name the folder of real data sets")
    return Path(folder)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


def pytest_make_parametrize_id(val, argname):
    """Files' bytes may hold a timestamp, and the test processes must agree on every id."""
    return argname if isinstance(val, bytes) else None

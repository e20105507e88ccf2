import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import prml

SPEC = {"model": {"type": "two_groups"}}


@pytest.fixture
def flaky():
    """A server that drops one request, refuses the next, and accepts the third."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            server.seen.append((self.headers["idempotency-key"], b"PAR1" in body, len(body)))
            if len(server.seen) > 1:
                self.send_response(503 if len(server.seen) == 2 else 202)
                self.end_headers()
                self.wfile.write(json.dumps({"id": "the-job"}).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen = []
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server
        server.shutdown()


def test_retries_send_the_same_parquet_under_one_key(flaky):
    client = prml.Client(f"http://127.0.0.1:{flaky.server_port}")
    assert client.submit({"z": [1.0, 2.0]}, SPEC)["id"] == "the-job"
    assert flaky.seen == [flaky.seen[0]] * 3
    assert flaky.seen[0][1]


def test_it_gives_up_with_a_typed_error(flaky):
    with pytest.raises(prml.UnavailableError, match="Cannot reach"):
        prml.Client(f"http://127.0.0.1:{flaky.server_port}", retry_seconds=0).submit(
            {"z": [1]}, SPEC
        )

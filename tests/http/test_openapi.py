"""Schemathesis sends generated requests, valid and not, to every documented route."""

import subprocess
import sys

from tests.support.processes import Server
from tests.support.streams import correlated, ok, post

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "unsupported_method",
    "use_after_free",
]


def test_no_500_and_no_departure_from_the_schema(tmp_path):
    with Server(tmp_path) as server:
        # The stream of the schema's examples, so that generated requests get past a 404.
        path = "/v1/streams/plant"
        ok(server.http.put(path, json={"nodes": ["flow", "pressure", "temp"]}), 201)
        post(server.http, path, correlated(200, d=3))
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
        command += ["--checks", ",".join(CHECKS), "--phases", "examples,fuzzing"]
        command += ["--max-examples", "20", "--seed", "1", "--generation-database", "none"]
        command += ["--request-timeout", "60"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        assert "Traceback" not in server.log()

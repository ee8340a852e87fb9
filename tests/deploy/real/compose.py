"""Compose reads our file as the tests of `make test` do. This needs no Docker engine."""

import json
import subprocess

from tests.deploy import files


def check(folder):
    secrets, env_file = files.new_secrets(), folder / "secrets.env"
    command = ["docker-compose", "-f", files.COMPOSE, "--env-file", env_file, "config"]
    env_file.touch()
    refused = subprocess.run(command, capture_output=True, text=True)
    assert refused.returncode and "deploy/make-secrets" in refused.stderr, refused.stderr

    files.write_secrets(env_file, secrets)
    services = json.loads(files.run(*command, "--format", "json"))["services"]
    expected = files.compose_with(secrets)["services"]
    assert services.keys() == expected.keys()
    for name, service in services.items():
        variables = expected[name].get("environment", {})
        assert service.get("environment", {}) == {k: str(v) for k, v in variables.items()}, name
        assert service.get("command") == expected[name].get("command"), name
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", ())), name

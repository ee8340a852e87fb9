"""Each way in which a real Redis can be set up wrong is named."""

import asyncio
import subprocess

import pytest

from driftgraph_app.redis import Router
from driftgraph_app.redis.health import Health
from driftgraph_app.streams.storage.scripts import needs
from tests.support.processes import RedisServer, free_port, require_tool


def fault_at(url):
    async def check():
        async with Router(url, timeout_s=1) as redis:
            return (await Health(redis, needs(redis)).check()).fault

    return asyncio.run(check())


def test_a_wrong_login_or_database(tmp_path, caplog):
    with RedisServer(tmp_path) as store:
        store.client.config_set("requirepass", "right")
        at = f"127.0.0.1:{store.port}"
        assert fault_at(f"redis://:right@{at}") is None
        for login in (":hunter2@", "nobody:right@", ""):
            assert "password" in fault_at(f"redis://{login}{at}")
        assert "no database" in fault_at(f"redis://:right@{at}/99")
        assert "not a cluster" in fault_at(f"redis+cluster://:right@{at}")
        # Valkey asks for a login before it says that it is none.
        assert "Sentinel" in fault_at(f"redis+sentinel://:right@{at}/main")
    assert fault_at(f"redis://{at}") == "the store does not answer"
    assert "password" in caplog.text and "hunter2" not in caplog.text


def test_tls(tmp_path):
    require_tool("redis-server")  # The wheel's server may be built without TLS.
    cert, key, port = tmp_path / "cert.pem", tmp_path / "key.pem", free_port()
    names = "-subj", "/CN=store", "-addext", "subjectAltName=IP:127.0.0.1"
    make = require_tool("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", *names
    subprocess.run([*make, "-keyout", key, "-out", cert], check=True, capture_output=True)
    files = "--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert
    with RedisServer(tmp_path, "--tls-port", port, *files) as store:
        trusting = f"rediss://127.0.0.1:{port}?ssl_ca_certs={cert}"
        assert fault_at(f"{trusting}&ssl_certfile={cert}&ssl_keyfile={key}") is None
        assert "client certificate" in fault_at(trusting)
        assert "not trusted" in fault_at(f"rediss://127.0.0.1:{port}")
        assert "TLS" in fault_at(f"{trusting}.missing")
        assert "TLS" in fault_at(f"redis://127.0.0.1:{port}")
        assert "TLS" in fault_at(f"rediss://127.0.0.1:{store.port}")


@pytest.mark.parametrize(
    ("rule", "named"),
    [("resetchannels", "PUBLISH"), ("-xtrim", "XTRIM"), ("-@scripting", "permission")],
)
def test_a_missing_permission(tmp_path, rule, named):
    with RedisServer(tmp_path, "--user", "app", "on", ">pw", "~*", "&*", "+@all", rule) as store:
        assert named in fault_at(f"redis://app:pw@127.0.0.1:{store.port}")

"""The Compose file's `follow`, with its own arguments, against a real node exporter."""

from tests.deploy import files
from tests.follow.programs import Follower, PrometheusServer, seq_of
from tests.notify.programs import NodeExporter


def test_each_of_its_queries_gives_a_node(server, tmp_path):
    secrets = dict.fromkeys(("API_KEYS", "METRICS_KEY", "REDIS_PASSWORD", "GRAFANA_PASSWORD"), "x")
    _, source, _, *flags = files.compose_with(secrets)["services"]["follow"]["command"]
    with NodeExporter(tmp_path) as exporter:
        targets = [{"targets": [f"127.0.0.1:{exporter.port}"]}]
        job = {"job_name": "node", "static_configs": targets, "scrape_interval": "500ms"}
        with PrometheusServer(tmp_path, config={"scrape_configs": [job]}) as prometheus:
            flags += ["--url", server.url, "--step", "1s", "--delay", "1s", "--since", "1m"]
            with Follower(tmp_path, source, prometheus.url, *flags) as follower:
                follower.wait_for(lambda: seq_of(server, "host") >= 3)
    nodes = server.http.get("/v1/streams/host").json()["nodes"]
    names = {flag.split("=")[1] for flag in flags if flag.startswith("--query")}
    assert {node.partition("{")[0] for node in nodes} == names

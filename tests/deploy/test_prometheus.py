"""A real Prometheus scrapes two replicas with our configuration, and answers the dashboard."""

import math
import re
import subprocess
from contextlib import ExitStack, suppress

import httpx
import pytest
import yaml

from tests.deploy import files
from tests.jobs.calls import QUICK, body_of, result_of, submit
from tests.notify.programs import Alertmanager
from tests.support.processes import RedisServer, Server, free_port, require_tool, wait_until
from tests.support.streams import Subscriber, ok, post, rewired

KEYS = {"DRIFTGRAPH_API_KEYS": "for-writing", "DRIFTGRAPH_READ_KEYS": "for-metrics"}
WRITER = {"Authorization": "Bearer for-writing"}
PATH = "/v1/streams/pump"


def write_config(folder, ports):
    """Ours, but for where the key and the replicas are, and a quicker pace."""
    config = files.read_yaml(files.PROMETHEUS / "prometheus.yml")
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(files.PROMETHEUS / name) for name in config["rule_files"]]
    del config["alerting"], config["scrape_configs"][1:]
    (job,) = config["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [{"targets": [f"127.0.0.1:{port}" for port in ports]}]
    job["authorization"]["credentials_file"] = str(folder / "key")
    (folder / "key").write_text("for-metrics\n")
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))


class Prometheus:
    def __init__(self, folder, stack, ports):
        write_config(folder, ports)
        address = f"127.0.0.1:{free_port()}"
        flags = "--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=error"
        command = [require_tool("prometheus"), *flags, f"--web.listen-address={address}"]
        process = stack.enter_context(subprocess.Popen(command, cwd=folder))
        stack.callback(process.kill)
        self._http = httpx.Client(base_url=f"http://{address}/api/v1", trust_env=False)
        wait_until(self._answers)

    def _answers(self):
        with suppress(httpx.TransportError):
            return self._http.get("/rules").is_success

    def get(self, path, **params):
        return ok(self._http.get(path, params=params))["data"]

    def values(self, query):
        """With Grafana's variables filled in."""
        query = query.replace("$__rate_interval", "5m").replace("$stream", ".+")
        return [float(found["value"][1]) for found in self.get("/query", query=query)["result"]]


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """It has seen 800 samples, a change, a subscriber and a job, all between two scrapes."""
    folder = tmp_path_factory.mktemp("prometheus")
    with ExitStack() as stack:
        url = stack.enter_context(RedisServer(folder, "--maxmemory", "1gb")).url
        env = KEYS | {"DRIFTGRAPH_ALERTMANAGER_URL": stack.enter_context(Alertmanager(folder)).url}
        replicas = [
            Server(folder, "--redis-url", url, *flags, env=env)
            for flags in (("--job-workers", 1), ("--processes", 2))
        ]
        prometheus = Prometheus(folder, stack, [replica.port for replica in replicas])
        first, second = (stack.enter_context(replica).http for replica in replicas)
        first.headers = second.headers = WRITER
        rows = rewired(400)
        post(first, PATH, rows[:100])
        post(second, PATH, rows[100:200])
        stack.enter_context(Subscriber(replicas[1], PATH, additional_headers=WRITER)).reach(200)
        wait_until(lambda: prometheus.values("driftgraph_samples_total") == [100, 100])
        post(first, PATH, rows[200:500])
        post(second, PATH, rows[500:])
        result_of(first, submit(first, body_of("tgl", QUICK)))
        seen = 'count(driftgraph_jobs_total{outcome="succeeded"} == 1)'
        wait_until(lambda: prometheus.values(seen) == [2])
        yield prometheus


def queries():
    panels = files.dashboard()["panels"]
    return {
        (panel["title"], target["refId"]): target["expr"]
        for panel in panels
        for target in panel.get("targets", ())
    }


def test_every_query_of_the_dashboard_has_data(prometheus):
    assert len(queries()) > 20
    for panel, query in queries().items():
        values = prometheus.values(query)
        assert values and all(map(math.isfinite, values)), (panel, query, values)
    (variable,) = files.dashboard()["templating"]["list"]
    series, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
    assert prometheus.get(f"/label/{label}/values", **{"match[]": series}) == ["pump"]


def test_figures_are_right_across_replicas_and_processes(prometheus):
    totals = {"Replicas up": 2, "Streams": 1, "Subscribers": 1, "Job workers": 1}
    for title, total in totals.items():
        assert prometheus.values(queries()[title, "A"]) == [total], title
    assert prometheus.values("sum(driftgraph_samples_total)") == [800]
    assert prometheus.values("driftgraph_stream_samples_total") == [800, 800]
    (changes,) = prometheus.values("max(driftgraph_stream_changes_total)")
    assert prometheus.values("sum(driftgraph_changes_total)") == [changes] != [0]


def test_the_rules_read_real_metrics_and_only_the_change_fires(prometheus):
    for rule in files.alert_rules():
        # A healthy service has no series for a failing status.
        for name, labels in re.findall(r"(driftgraph_\w+)(\{.*?\"\})?", rule["expr"]):
            selector = name if "status" in labels else name + labels
            assert prometheus.values(selector), (rule["alert"], selector)

    def firing():
        alerts = prometheus.get("/alerts")["alerts"]
        return [alert["labels"]["alertname"] for alert in alerts if alert["state"] == "firing"]

    assert wait_until(firing) == ["DriftgraphGraphChanged"]

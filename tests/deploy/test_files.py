"""Lint and schema checks, and whether the files agree with the program and with each other."""

import base64
import re
import socket
import sys
from typing import NamedTuple

import kubernetes_validate
import pytest
import redis
import typer
import yaml

from driftgraph_app.cli import app
from driftgraph_app.settings import Settings
from tests.deploy import files
from tests.deploy.files import ROOT, read_yaml, run, tool
from tests.support.processes import RedisServer, require_tool

SECRETS = files.new_secrets()


class Container(NamedTuple):
    args: list
    env: dict


def kustomized(folder, secrets):
    files.kustomization_in(folder, secrets)
    return list(yaml.safe_load_all(run(require_tool("kubectl"), "kustomize", folder)))


@pytest.fixture(scope="module")
def manifests(tmp_path_factory):
    return kustomized(tmp_path_factory.mktemp("kube"), SECRETS)


def pods_of(manifests):
    workloads = (each for each in manifests if each["kind"] in ("Deployment", "StatefulSet"))
    return {each["metadata"]["name"]: each["spec"]["template"] for each in workloads}


def kubernetes_containers(manifests):
    """With references resolved as the kubelet would. One that leads nowhere is a KeyError."""
    data = {each["metadata"]["name"]: each["data"] for each in manifests if "data" in each}
    containers = {}
    for name, pod in pods_of(manifests).items():
        (container,), env = pod["spec"]["containers"], {}

        def expand(text, env=env):
            return re.sub(r"\$\((\w+)\)", lambda match: env[match[1]], text)

        for source in container.get("envFrom", ()):
            env |= data[source["configMapRef"]["name"]]
        for variable in container["env"]:
            if reference := variable.get("valueFrom", {}).get("secretKeyRef"):
                value = base64.b64decode(data[reference["name"]][reference["key"]]).decode()
            else:
                value = expand(variable["value"])
            env[variable["name"]] = value
        containers[name] = Container([expand(arg) for arg in container["args"]], env)
    return containers


@pytest.fixture(params=["compose", "kubernetes"])
def containers(request):
    if request.param == "kubernetes":
        return kubernetes_containers(request.getfixturevalue("manifests"))
    return {
        name: Container(service.get("command"), service.get("environment"))
        for name, service in files.compose_with(SECRETS)["services"].items()
    }


@pytest.mark.parametrize(
    ("secret", "restarted"), [("API_KEYS", {"api"}), ("REDIS_PASSWORD", {"api", "worker", "redis"})]
)
def test_a_changed_secret_restarts_only_its_users(manifests, tmp_path, secret, restarted):
    before, after = pods_of(manifests), pods_of(kustomized(tmp_path, SECRETS | {secret: "new"}))
    assert {name for name in before if before[name] != after[name]} == restarted


def test_workers_get_every_setting_but_the_keys(containers):
    api, worker = (containers[name].env for name in ("api", "worker"))
    missing = {name for name in api if worker.get(name) != api[name]}
    assert {name for name in missing if "_KEY" not in name} <= {"DRIFTGRAPH_PROCESSES"}


def test_the_compose_file_fits_its_schema():
    run(tool("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", files.COMPOSE)


def test_the_manifests_fit_the_kubernetes_schemas(manifests):
    assert pods_of(manifests).keys() == {"api", "worker", "redis"}
    for manifest in manifests:
        kubernetes_validate.validate(manifest, "1.33", strict=True)


def test_every_pod_is_probed_limited_and_unprivileged(manifests):
    for pod in (template["spec"] for template in pods_of(manifests).values()):
        assert pod["securityContext"]["runAsNonRoot"]
        assert "livenessProbe" in pod["containers"][0]
        for container in (*pod["containers"], *pod.get("initContainers", ())):
            assert container["resources"]["limits"].keys() == {"cpu", "memory"}
            assert container["securityContext"]["readOnlyRootFilesystem"]


def test_every_selector_finds_one_workload(manifests):
    labels = [pod["metadata"]["labels"] for pod in pods_of(manifests).values()]
    for spec in (manifest.get("spec", {}) for manifest in manifests):
        if selector := spec.get("selector") or spec.get("podSelector"):
            wanted = selector.get("matchLabels", selector)
            assert sum(wanted.items() <= each.items() for each in labels) == 1, selector


@pytest.mark.parametrize("name", ["api", "worker"])
def test_the_program_knows_every_flag_and_variable(containers, name, monkeypatch):
    (command, *flags), env = containers[name]
    typer.main.get_command(app).commands[command].make_context(command, flags)
    env = files.variables_of(dict(files.instructions())["ENV"]) | env
    for variable in filter(lambda variable: variable.startswith("DRIFTGRAPH_"), env):
        assert variable.removeprefix("DRIFTGRAPH_").lower() in Settings.model_fields
        monkeypatch.setenv(variable, str(env[variable]))
    settings = Settings()
    assert settings.redis_url == f"redis://:{SECRETS['REDIS_PASSWORD']}@redis:6379"
    if name == "api":
        assert settings.api_keys == (SECRETS["API_KEYS"],)
        assert settings.read_keys == (SECRETS["METRICS_KEY"], SECRETS["READ_KEYS"])
        assert "2gb" in containers["redis"].args
        assert settings.max_queued_bytes + settings.max_kept_bytes < 2**30


def test_only_the_owner_can_read_the_keys(tmp_path):
    run("sh", "-c", '"$0" > .env', files.ROOT / "deploy/make-secrets", cwd=tmp_path, umask=0o022)
    assert (tmp_path / ".env").stat().st_mode & 0o777 == 0o600
    assert (tmp_path / ".env").read_text().startswith("API_KEYS=")


def test_redis_starts_durable_bounded_and_locked(containers, tmp_path):
    # The test server's own flags are undone first, so that only the deployment's count.
    server = RedisServer(tmp_path, "--appendonly", "no", "--appendfsync", "no")
    server.args += tuple(containers["redis"].args[1:])
    server.client = redis.Redis(port=server.port, password=SECRETS["REDIS_PASSWORD"])
    with server:
        config = server.client.config_get("*")
        with pytest.raises(redis.AuthenticationError):
            redis.Redis.from_url(server.url).ping()
    assert (config["appendonly"], config["appendfsync"]) == ("yes", "always")
    assert config["maxmemory-policy"] == "noeviction" and int(config["maxmemory"]) > 0


def test_the_health_check_tells_a_ready_server_from_none(server):
    command = [sys.executable, *files.health_check()[1:]]
    run(*command, env={"DRIFTGRAPH_PORT": server.url.rpartition(":")[2]})
    with socket.socket() as deaf, pytest.raises(AssertionError, match="refused"):
        deaf.bind(("127.0.0.1", 0))
        run(*command, env={"DRIFTGRAPH_PORT": str(deaf.getsockname()[1])})


def test_all_that_is_copied_or_mounted_is_there():
    admitted = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M)
    copies = (text.split() for keyword, text in files.instructions() if keyword == "COPY")
    copied = [path for words in copies if not words[0].startswith("--") for path in words[:-1]]
    assert sorted(copied) == sorted(admitted)
    services = files.compose_with(SECRETS)["services"].values()
    volumes = (volume for service in services for volume in service.get("volumes", ()))
    mounted = [f"docker/{volume.split(':')[0]}" for volume in volumes if volume.startswith(".")]
    assert all((ROOT / path).exists() for path in (*copied, *mounted))


def test_grafana_finds_its_dashboard_and_its_data_source():
    provisioning = files.GRAFANA / "provisioning"
    (source,) = read_yaml(provisioning / "datasources/prometheus.yml")["datasources"]
    (provider,) = read_yaml(provisioning / "dashboards/driftgraph.yml")["providers"]
    volumes = files.compose_with(SECRETS)["services"]["grafana"]["volumes"]
    assert f"../deploy/grafana/dashboards:{provider['options']['path']}:ro" in volumes
    panels = files.dashboard()["panels"]
    assert {p["datasource"]["uid"] for p in panels if p["type"] != "row"} == {source["uid"]}
    assert len({panel["id"] for panel in panels}) == len(panels)


def test_promtool_accepts_the_configuration_and_every_rule_is_tested():
    promtool, tests = require_tool("promtool"), files.PROMETHEUS / "alerts.test.yml"
    run(promtool, "check", "config", "--syntax-only", files.PROMETHEUS / "prometheus.yml")
    run(promtool, "test", "rules", tests)
    cases = [case for test in read_yaml(tests)["tests"] for case in test["alert_rule_test"]]
    names = {rule["alert"] for rule in files.alert_rules()}
    for fires in (True, False):
        assert {case["alertname"] for case in cases if ("exp_alerts" in case) == fires} == names

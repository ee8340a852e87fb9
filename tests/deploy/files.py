"""The deployment files, as the tools that use them would read them."""

import json
import re
import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DOCKERFILE = ROOT / "docker/Dockerfile"
COMPOSE = ROOT / "docker/compose.yaml"
PROMETHEUS = ROOT / "deploy/prometheus"
GRAFANA = ROOT / "deploy/grafana"


def run(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def tool(name):
    """A program that the dev dependencies install."""
    return Path(sysconfig.get_path("scripts")) / name


def read_yaml(path):
    return yaml.safe_load(path.read_text())


def new_secrets():
    return dict(line.split("=") for line in run(ROOT / "deploy/make-secrets").splitlines())


def write_secrets(path, secrets):
    path.write_text("".join(f"{name}={value}\n" for name, value in secrets.items()))


def kustomization_in(folder, secrets):
    shutil.copytree(ROOT / "deploy/kubernetes", folder, dirs_exist_ok=True)
    write_secrets(folder / "secrets.env", secrets)
    return folder


def compose_with(variables):
    """The Compose file, with ${NAME:?error} and ${NAME:-default} filled in."""

    def value(match):
        name, kind, text = match.groups()
        return variables[name] if kind == "?" else variables.get(name, text)

    return yaml.safe_load(re.sub(r"\$\{(\w+):([?-])([^}]*)\}", value, COMPOSE.read_text()))


def instructions():
    """The Dockerfile's (KEYWORD, text) pairs."""
    lines = DOCKERFILE.read_text().replace("\\\n", " ").splitlines()
    return [tuple(line.split(maxsplit=1)) for line in lines if line and not line.startswith("#")]


def variables_of(text):
    """Those that an ENV instruction sets."""
    return dict(pair.split("=", 1) for pair in shlex.split(text))


def health_check():
    return json.loads(dict(instructions())["HEALTHCHECK"].partition("CMD")[2])


def dashboard():
    return json.loads((GRAFANA / "dashboards/driftgraph.json").read_text())


def alert_rules():
    groups = read_yaml(PROMETHEUS / "alerts.yml")["groups"]
    return [rule for group in groups for rule in group["rules"]]

"""Follows the Dockerfile without Docker, in a bare Debian, and runs what it builds.

Needs root, on Linux. Each step runs in a chroot with its own mounts and process ids, as the user
and with the variables that the Dockerfile gives it. Debian's Python stands in for the base image's.
"""

import argparse
import json
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import contextmanager
from pathlib import Path
from string import Template

import httpx
import psutil

from tests.deploy import files
from tests.deploy.files import ROOT, run
from tests.jobs.calls import body_of, result_of, submit
from tests.support.processes import RedisServer, free_port, wait_until
from tests.support.streams import correlated, ok, post

_PIP = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/mnt"}


class Stage:
    def __init__(self, base, root):
        run("cp", "-a", base, root)
        self.root, self.user, self.workdir = root, "0:0", "/"
        self.entry_point, self.default_args = [], []
        self.env = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"}

    def inside(self, path):
        return self.root / str(Path(self.workdir, path)).lstrip("/")

    def command(self, words, env=None, mounts=None, read_only=False):
        steps = [["mount", "--bind", "-o", "ro", self.root, self.root]] if read_only else []
        steps.append(["mount", "-t", "proc", "proc", self.inside("/proc")])
        for path, source in ({"/dev": "/dev"} | (mounts or {})).items():
            steps.append(["mount", "--rbind", source, self.inside(path)])
        variables = [f"{name}={value}" for name, value in (self.env | (env or {})).items()]
        enter = ["exec", "chroot", f"--userspec={self.user}", self.root]
        steps.append([*enter, "env", "-i", "-C", self.workdir, *variables, *words])
        script = " && ".join(shlex.join(map(str, step)) for step in steps)
        return ["unshare", "--mount", "--pid", "--kill-child", "sh", "-c", script]


def download_wheels(folder):
    """Wheels only, as the image has no compiler. redis needs async-timeout on Debian's Python."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    flags = "--only-binary", ":all:", "-c", ROOT / "constraints.txt", "-d", folder
    run(sys.executable, "-m", "pip", "download", *flags, *wanted, "async-timeout")


def build(base, folder):
    download_wheels(wheels := folder / "wheels")
    stages = {}
    for keyword, text in files.instructions():
        print(keyword, " ".join(text.split())[:90], flush=True)
        match keyword, text.split():
            case "FROM", [*_, name]:
                stage = stages[name] = Stage(base, folder / f"stage-{len(stages)}")
            case "WORKDIR", _:
                stage.workdir = text
                stage.inside(".").mkdir(exist_ok=True)
            case "COPY", [origin, source, target] if origin.startswith("--from="):
                earlier = stages[origin.removeprefix("--from=")]
                run("cp", "-a", earlier.inside(source), stage.inside(target))
            case "COPY", [*sources, target]:
                run("cp", "-R", *(ROOT / source for source in sources), stage.inside(target))
            case "RUN", _:
                run(*stage.command(["sh", "-c", text], _PIP, {"/mnt": wheels}))
            case "ENV", _:
                for name, value in files.variables_of(text).items():
                    stage.env[name] = Template(value).substitute(stage.env)
            case "USER", _:
                stage.user = text
            case "ENTRYPOINT", _:
                stage.entry_point = json.loads(text)
            case "CMD", _:
                stage.default_args = json.loads(text)
            case _:
                assert keyword in ("EXPOSE", "HEALTHCHECK"), f"{keyword} is not rehearsed"
    return stage


@contextmanager
def container(image, args, env, **options):
    """The entry point as process 1. It must not be root, and SIGTERM must end it cleanly."""
    env = env | {"DRIFTGRAPH_LOG_LEVEL": "warning"}
    with subprocess.Popen(image.command([*image.entry_point, *args], env, **options)) as outer:
        try:
            yield outer
            (first,) = psutil.Process(outer.pid).children()
            assert first.uids().real != 0
            first.terminate()
            assert outer.wait(60) == 0
        finally:
            outer.kill()


@contextmanager
def serving(image, env=None, **options):
    port, started = free_port(), time.monotonic()
    own = {"DRIFTGRAPH_HOST": "127.0.0.1", "DRIFTGRAPH_PORT": port, "DRIFTGRAPH_API_KEYS": "key"}
    health_check = image.command(files.health_check(), own)

    def healthy():
        assert outer.poll() is None, "the server exited"
        return subprocess.run(health_check, capture_output=True).returncode == 0

    with (
        container(image, image.default_args, own | (env or {}), **options) as outer,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False) as http,
    ):
        wait_until(healthy, 300, 0.5)
        print(f"  healthy after {time.monotonic() - started:.0f} s", flush=True)
        assert http.get("/v1/streams").status_code == 401
        http.headers["Authorization"] = "Bearer key"
        yield http


def use(http):
    for model in ("ggm", "sem", "sbm"):
        http.put(f"/v1/streams/{model}", json={"model": model}).raise_for_status()
        post(http, f"/v1/streams/{model}", correlated(50))
    assert result_of(http, submit(http, body_of("ltgl", {})))["graphs"]
    assert "<html" in http.get("/").raise_for_status().text


def kernels_in(cache):
    return {path.relative_to(cache): path.read_bytes() for path in cache.rglob("*.nb?")}


def rehearse_alone(image):
    print("Without keys it refuses to start", flush=True)
    command = image.command([*image.entry_point, *image.default_args])
    refused = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert refused.returncode == 1 and "DRIFTGRAPH_API_KEYS" in refused.stderr, refused.stderr

    print("On its embedded store it serves streams and a job, and compiles nothing", flush=True)
    built = kernels_in(cache := image.inside(image.env["NUMBA_CACHE_DIR"]))
    with serving(image) as http:
        use(http)
    assert built and kernels_in(cache) == built

    print("On another CPU it compiles again, and finds its data", flush=True)
    with serving(image, {"NUMBA_CPU_NAME": "generic", "DRIFTGRAPH_JOB_WORKERS": 0}) as http:
        assert ok(http.get("/v1/streams/ggm/state"))["seq"] == 50
    assert len(kernels_in(cache)) > len(built)


def rehearse_as_pods(image, folder):
    print("With a read-only root, an API and a worker share an external Redis", flush=True)
    mounts = {"/tmp": folder / "tmp", image.env["NUMBA_CACHE_DIR"]: folder / "kernels"}
    shutil.copytree(image.inside(image.env["NUMBA_CACHE_DIR"]), folder / "kernels")
    (folder / "tmp").mkdir()
    run("chown", "-R", image.user, *mounts.values())
    options = {"mounts": mounts, "read_only": True}
    worker = files.compose_with(files.new_secrets())["services"]["worker"]
    with RedisServer(folder) as redis:
        env = {"DRIFTGRAPH_REDIS_URL": redis.url, "DRIFTGRAPH_JOB_WORKERS": 0}
        with container(image, worker["command"], env, **options):
            with serving(image, env | {"DRIFTGRAPH_PROCESSES": 2}, **options) as http:
                use(http)
            run(*image.command(worker["healthcheck"]["test"][1:], **options))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--base", type=Path, help="a Debian 12 folder with python3-venv, to reuse")
    base = parser.parse_args().base
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if base is None:
            flags = "--variant=minbase", "--include=python3,python3-venv"
            run("debootstrap", *flags, "bookworm", base := folder / "base")
        image = build(base, folder)
        rehearse_alone(image)
        rehearse_as_pods(image, folder)
        print("All passed. The install takes", run("du", "-sh", image.inside("/opt")).split()[0])


if __name__ == "__main__":
    main()

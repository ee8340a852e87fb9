"""Builds the Dockerfile with buildah, and runs the service in the image. Needs root, on Linux.

It asks no image registry: a bootstrapped Debian stands in for the base.
"""

import json
import shutil
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager

import httpx
import psutil

from tests.deploy import files
from tests.deploy.files import ROOT, run
from tests.jobs.calls import body_of, result_of, submit
from tests.support.processes import RedisServer, free_port, wait_until
from tests.support.streams import correlated, ok, post

USER = 10001


def say(step):
    print(f"image: {step}", flush=True)


class Image:
    """Built into `folder`, with one container whose files last from run to run."""

    def __init__(self, folder):
        self._buildah = ["buildah", "--storage-driver=vfs"]
        self._buildah += [f"--root={folder / 'images'}", f"--runroot={folder / 'run'}"]
        say("bootstrapping Debian")
        base = self.buildah("from", "scratch")
        _bootstrap(self.buildah("mount", base), folder / "wheels")
        self.buildah("config", "--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", base)
        self.buildah("commit", "--rm", base, "stand-in")
        say("building the Dockerfile")
        flags = "--isolation=chroot", "--pull-never", "--format=docker", "--tag=driftgraph"
        flags += "--build-arg=BASE=localhost/stand-in", f"--volume={folder / 'wheels'}:/mnt:ro"
        self.buildah("build", *flags, "-f", files.DOCKERFILE, ROOT)
        described = json.loads(self.buildah("inspect", "--type=image", "localhost/driftgraph"))
        self.config = described["Docker"]["config"]
        self._container = self.buildah("from", "--pull-never", "localhost/driftgraph")
        self.root = folder / self.buildah("mount", self._container)
        self.kernels = self.root / "var/cache/driftgraph"

    def buildah(self, *words):
        return run(*self._buildah, *words).strip()

    def command(self, words, env=None, volumes=()):
        flags = [f"--env={name}={value}" for name, value in (env or {}).items()]
        flags += [f"--volume={volume}" for volume in volumes]
        return [*self._buildah, "run", "--isolation=chroot", *flags, self._container, "--", *words]


def _bootstrap(root, wheels):
    """Like the real base, it starts no daemon. Its pip gets wheels only, having no compiler."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    # redis needs async-timeout on Debian's Python.
    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    flags = "--only-binary", ":all:", "-c", ROOT / "constraints.txt", "-d", wheels
    run(sys.executable, "-m", "pip", "download", *flags, *wanted, "async-timeout")
    run("debootstrap", "--variant=minbase", "--include=python3,python3-venv", "bookworm", root)
    set_up = (
        "printf '[global]\\nno-index = true\\nfind-links = /mnt\\n' > etc/pip.conf",
        "printf '#!/bin/sh\\nexit 101\\n' > usr/sbin/policy-rc.d",
        "chmod +x usr/sbin/policy-rc.d",
    )
    run("sh", "-c", " && ".join(set_up), cwd=root)


@contextmanager
def container(image, args, env, volumes=()):
    """The entry point. It must run as the image's user, and SIGTERM must end it cleanly."""
    env = env | {"DRIFTGRAPH_LOG_LEVEL": "warning"}
    command = image.command([*image.config["Entrypoint"], *args], env, volumes)
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as outer:
        family = psutil.Process(outer.pid)
        try:
            yield family
            inside = [each for each in family.children(True) if each.name() == "driftgraph"]
            assert {each.uids().real for each in inside} == {USER}
            inside[0].terminate()
            assert outer.wait(60) == 0
        finally:
            if outer.poll() is None:
                for process in (*family.children(True), family):
                    process.kill()


@contextmanager
def serving(image, env=None, volumes=()):
    port, started = free_port(), time.monotonic()
    own = {"DRIFTGRAPH_HOST": "127.0.0.1", "DRIFTGRAPH_PORT": port, "DRIFTGRAPH_API_KEYS": "key"}
    health_check = image.command(image.config["Healthcheck"]["Test"][1:], own)

    def healthy():
        assert family.status() != psutil.STATUS_ZOMBIE, "the server exited"
        return subprocess.run(health_check, capture_output=True).returncode == 0

    with (
        container(image, image.config["Cmd"], own | (env or {}), volumes) as family,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False) as http,
    ):
        wait_until(healthy, 600, 2)
        say(f"  healthy after {time.monotonic() - started:.0f} s")
        assert http.get("/v1/streams").status_code == 401
        http.headers["Authorization"] = "Bearer key"
        yield http, {each.name() for each in family.children(True)}


def use(http):
    for model in ("ggm", "sem", "sbm"):
        http.put(f"/v1/streams/{model}", json={"model": model}).raise_for_status()
        post(http, f"/v1/streams/{model}", correlated(50))
    assert result_of(http, submit(http, body_of("ltgl", {})), poll_s=0.5)["graphs"]
    assert "<html" in http.get("/").raise_for_status().text


def kernels_in(cache):
    return {path.relative_to(cache): path.read_bytes() for path in cache.rglob("*.nb?")}


def check_alone(image):
    say("without keys it refuses to start")
    # With no network, as it would listen on every address if it did start.
    command = ["unshare", "--net", *image.command(image.config["Entrypoint"] + image.config["Cmd"])]
    refused = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert refused.returncode == 1 and "DRIFTGRAPH_API_KEYS" in refused.stderr, refused.stderr

    say("on Debian's Redis it serves streams and a job, and compiles nothing")
    built = kernels_in(image.kernels)
    with serving(image) as (http, programs):
        assert "redis-server" in programs
        use(http)
    assert built and kernels_in(image.kernels) == built

    say("on another CPU it compiles again, and finds its data")
    with serving(image, {"NUMBA_CPU_NAME": "generic", "DRIFTGRAPH_JOB_WORKERS": 0}) as (http, _):
        assert ok(http.get("/v1/streams/ggm/state"))["seq"] == 50
    assert len(kernels_in(image.kernels)) > len(built)


def check_as_pods(image, folder):
    say("writing only where pods may, an API and a worker share an external Redis")
    shutil.copytree(image.kernels, folder / "kernels")
    for name in ("tmp", "empty"):
        (folder / name).mkdir()
    run("chown", "-R", USER, folder / "tmp", folder / "kernels")
    volumes = [f"{folder}/tmp:/tmp", f"{folder}/kernels:/var/cache/driftgraph"]
    volumes += [f"{folder}/empty:{writable}:ro" for writable in ("/data", "/var/tmp")]
    worker = files.compose_with(files.new_secrets())["services"]["worker"]
    with RedisServer(folder) as redis:
        env = {"DRIFTGRAPH_REDIS_URL": redis.url, "DRIFTGRAPH_JOB_WORKERS": 0}
        with container(image, worker["command"], env, volumes):
            with serving(image, env | {"DRIFTGRAPH_PROCESSES": 2}, volumes) as (http, _):
                use(http)
            run(*image.command(worker["healthcheck"]["test"][1:], volumes=volumes))


def check(folder):
    image = Image(folder)
    check_alone(image)
    check_as_pods(image, folder)
    say(f"it takes {run('du', '-sh', image.root).split()[0]}")

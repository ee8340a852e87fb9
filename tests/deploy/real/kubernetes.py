"""The manifests on a real kube-apiserver and etcd. With no kubelet, pods are admitted, not run."""

import json
import secrets
import subprocess
from contextlib import ExitStack

from tests.deploy import files
from tests.deploy.files import run
from tests.support.processes import free_port, wait_until


class ControlPlane:
    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        clients, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        self._start(
            "etcd",
            f"--listen-client-urls={clients}",
            f"--advertise-client-urls={clients}",
            f"--listen-peer-urls={peers}",
            f"--initial-advertise-peer-urls={peers}",
            f"--initial-cluster=default={peers}",
        )
        port, token = free_port(), secrets.token_hex()
        (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
        (folder / "kubeconfig").touch()
        run("openssl", "genrsa", "-out", folder / "accounts.key", 2048)
        server = self._start(
            "kube-apiserver",
            f"--etcd-servers={clients}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",
            f"--secure-port={port}",
            "--cert-dir=.",
            "--token-auth-file=tokens.csv",
            "--authorization-mode=RBAC",
            "--service-account-key-file=accounts.key",
            "--service-account-signing-key-file=accounts.key",
            "--service-account-issuer=https://127.0.0.1",
            "--service-cluster-ip-range=10.0.0.0/24",
        )
        self._kubectl = [
            "kubectl",
            f"--kubeconfig={folder / 'kubeconfig'}",
            f"--cache-dir={folder / 'cache'}",
            f"--server=https://127.0.0.1:{port}",
            f"--certificate-authority={folder / 'apiserver.crt'}",
            f"--token={token}",
            "--namespace=driftgraph",
            "--warnings-as-errors",
        ]

        def ready():
            assert server.poll() is None, (folder / "kube-apiserver.log").read_text()[-3000:]
            return self.attempt("get", "--raw", "/readyz").returncode == 0

        wait_until(ready, 180, 1)

    def _start(self, program, *flags):
        with open(self._folder / f"{program}.log", "w") as log:
            process = subprocess.Popen([program, *flags], cwd=self._folder, stdout=log, stderr=log)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def kubectl(self, *words, **options):
        return run(*self._kubectl, *words, **options)

    def attempt(self, *words, **options):
        return subprocess.run([*self._kubectl, *words], capture_output=True, text=True, **options)

    def workloads(self):
        found = json.loads(self.kubectl("get", "deployments,statefulsets", "-o", "json"))
        return {each["metadata"]["name"]: each for each in found["items"]}


def pod_of(workload):
    """What its controller would make."""
    template = workload["spec"]["template"]
    claims = [
        claim["metadata"]["name"] for claim in workload["spec"].get("volumeClaimTemplates", ())
    ]
    volumes = [{"name": name, "persistentVolumeClaim": {"claimName": name}} for name in claims]
    spec = template["spec"] | {"volumes": template["spec"].get("volumes", []) + volumes}
    metadata = {"name": workload["metadata"]["name"], "labels": template["metadata"]["labels"]}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}


def check(folder):
    keys = files.new_secrets()
    with ExitStack() as stack:
        plane = ControlPlane(folder, stack)
        plane.kubectl("apply", "-k", files.kustomization_in(folder / "first", keys))
        plane.kubectl("create", "serviceaccount", "default")
        workloads = plane.workloads()
        assert workloads.keys() == {"api", "worker", "redis"}
        for workload in workloads.values():
            plane.kubectl("create", "-f", "-", input=json.dumps(pod_of(workload)))

        as_root = pod_of(workloads["api"]) | {"metadata": {"name": "as-root"}}
        as_root["spec"]["securityContext"] = {}
        refused = plane.attempt("create", "-f", "-", input=json.dumps(as_root))
        assert 'violates PodSecurity "restricted' in refused.stderr, refused.stderr

        rotated = files.kustomization_in(folder / "second", keys | {"API_KEYS": "another"})
        plane.kubectl("apply", "-k", rotated)
        restarted = {
            name
            for name, workload in plane.workloads().items()
            if workload["spec"]["template"] != workloads[name]["spec"]["template"]
        }
        assert restarted == {"api"}, restarted

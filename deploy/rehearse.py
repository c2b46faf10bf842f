"""Rehearse the Kubernetes manifests without containers. From the checkout's root: `make rehearse`.

A real kube-apiserver, controller manager and Dask operator turn the manifests into pods. This script then
plays the kubelet: it starts each pod's own command and environment as a local process, against MinIO. It
evicts the runner part-way, and checks that the next one resumes and that the outputs are right.
Everything binds to loopback.
"""

import base64
import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import seisdask as sd
from seisdask.synthetic import synthetic
from tests.minio import running_minio
from tests.toy_cli import stop_with_children

T = TypeVar("T")
MANIFESTS = Path(__file__).parent / "kubernetes"
BATCH, NOTEBOOKS = "seisdask-batch", "seisdask-notebooks"
WORKERS = 1  # In each of the CPU and GPU groups.


def wait_for(what: str, found: Callable[[], T], seconds: float = 300) -> T:
    deadline = time.monotonic() + seconds
    while not (value := found()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Gave up waiting for {what}.")
        time.sleep(0.25)
    print(f"ok: {what}", flush=True)
    return value


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class ControlPlane:
    """etcd, the API server, the controllers that make pods, and the operator."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder, self._stack = folder, stack
        self.environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(folder),
            "KUBECONFIG": str(folder / "kubeconfig"),
        }

    def start(self, name: str, command: list[str], environment: dict[str, str] | None = None) -> subprocess.Popen:
        log = self._stack.enter_context(open(self.folder / f"{name}.log", "w"))  # noqa: SIM115
        process = subprocess.Popen(
            command,
            env=environment or self.environment,
            stdout=log,
            stderr=log,
            cwd=self.folder,
            start_new_session=True,
        )
        self._stack.callback(stop_with_children, process)
        return process

    def kubectl(self, *arguments: str, text: str | None = None, check: bool = True) -> str:
        done = subprocess.run(["kubectl", *arguments], env=self.environment, input=text, capture_output=True, text=True)
        if check and done.returncode:
            raise RuntimeError(f"kubectl {' '.join(arguments)}: {done.stderr}")
        return done.stdout

    def get(self, namespace: str, *what: str) -> Any:
        return json.loads(self.kubectl("get", *what, "--namespace", namespace, "--output", "json"))

    def bring_up(self) -> None:
        etcd, peer, api = (f"127.0.0.1:{free_port()}" for _ in range(3))
        token = secrets.token_hex(16)
        (self.folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
        certificate = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=rehearsal -days 1"
        openssl = ["openssl", *certificate.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run(openssl, cwd=self.folder, check=True, capture_output=True)
        cluster = {"server": f"https://{api}", "certificate-authority": str(self.folder / "cert.pem")}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "local", "cluster": cluster}],
            "users": [{"name": "admin", "user": {"token": token}}],
            "contexts": [{"name": "local", "context": {"cluster": "local", "user": "admin"}}],
            "current-context": "local",
        }
        (self.folder / "kubeconfig").write_text(json.dumps(config))

        commands = {
            "etcd": f"etcd --data-dir etcd --listen-client-urls http://{etcd} --advertise-client-urls http://{etcd} "
            f"--listen-peer-urls http://{peer} --initial-advertise-peer-urls http://{peer} "
            f"--initial-cluster default=http://{peer}",
            "apiserver": f"kube-apiserver --etcd-servers=http://{etcd} --secure-port={api.partition(':')[2]} "
            "--bind-address=127.0.0.1 --advertise-address=127.0.0.1 --endpoint-reconciler-type=none "
            "--disable-admission-plugins=ServiceAccount --token-auth-file=tokens.csv --authorization-mode=RBAC "
            "--tls-cert-file=cert.pem --tls-private-key-file=key.pem --service-account-key-file=cert.pem "
            f"--service-account-signing-key-file=key.pem --service-account-issuer=https://{api} "
            "--service-cluster-ip-range=10.96.0.0/24",
        }
        for name, command in commands.items():
            self.start(name, command.split())
        wait_for("the API server", lambda: self.kubectl("get", "--raw", "/readyz", check=False) == "ok")

        operator = Path(find_spec("dask_kubernetes").origin).parent / "operator"
        self.kubectl("create", "--filename", str(operator / "deployment/helm/dask-kubernetes-operator/crds"))
        self.kubectl("wait", "--for=condition=Established", "crd", "--all", "--timeout=120s")
        controllers = "--controllers=deployment,replicaset,job,garbagecollector --leader-elect=false --secure-port=0"
        self.start("controllers", ["kube-controller-manager", "--kubeconfig=kubeconfig", *controllers.split()])
        kopf = "-m kopf run -m dask_kubernetes.operator.controller --all-namespaces --standalone"
        self.start("operator", [sys.executable, *kopf.split()])

    def apply(self, name: str, namespace: str, storage: dict[str, str]) -> None:
        """The steps that the docs give, with the GPU group on and fewer workers."""
        self.kubectl("create", "namespace", namespace)
        literals = [f"--from-literal={key}={value}" for key, value in storage.items()]
        self.kubectl("create", "secret", "generic", "seisdask-storage", "--namespace", namespace, *literals)
        copy = self.folder / "manifests"
        shutil.copytree(MANIFESTS, copy, dirs_exist_ok=True)
        for file, old, new in [
            (f"{name}/kustomization.yaml", "# components", "components"),
            ("cluster/cluster.yaml", r"replicas: \d+", f"replicas: {WORKERS}"),
        ]:
            (copy / file).write_text(re.sub(old, new, (copy / file).read_text()))
        self.kubectl("apply", "--kustomize", str(copy / name), "--validate=strict")

    def pods(self, namespace: str, container: str) -> list[dict[str, Any]]:
        pods = self.get(namespace, "pods")["items"]
        alive = [pod for pod in pods if "deletionTimestamp" not in pod["metadata"]]
        return [pod for pod in alive if pod["spec"]["containers"][0]["name"] == container]


class Kubelet:
    """Runs the pods of one namespace as local processes, each on a loopback address of its own."""

    def __init__(self, plane: ControlPlane, namespace: str) -> None:
        self._plane, self._namespace = plane, namespace
        self._network = f"127.{secrets.randbelow(250) + 1}.{secrets.randbelow(250)}"
        self._count = 0
        self.scheduler_ip = ""

    def run(self, pod: dict[str, Any]) -> subprocess.Popen:
        (container,) = pod["spec"]["containers"]
        self._count += 1
        ip = f"{self._network}.{self._count}"
        service = self._plane.get(self._namespace, "service", "seisdask-scheduler")
        if service["spec"]["selector"].items() <= pod["metadata"]["labels"].items():
            self.scheduler_ip = ip

        # What the image would give: its programs, and nothing of this shell's own settings.
        environment = {
            "PATH": str(Path(sys.executable).parent),
            "HOME": str(self._plane.folder),
            "OMP_NUM_THREADS": "1",
        }
        for source in container.get("envFrom", ()):
            data = self._plane.get(self._namespace, "secret", source["secretRef"]["name"])["data"]
            environment |= {key: base64.b64decode(value).decode() for key, value in data.items()}
        dns_name = rf"//{service['metadata']['name']}(\.{self._namespace}\.svc\.cluster\.local)?:"
        for variable in container.get("env", ()):
            field = variable.get("valueFrom", {}).get("fieldRef", {}).get("fieldPath")
            value = {"status.podIP": ip}[field] if field else variable["value"]
            environment[variable["name"]] = re.sub(dns_name, f"//{self.scheduler_ip}:", value)
        if not environment.get("DASK_SCHEDULER_ADDRESS", "tcp://127.").startswith("tcp://127."):
            raise RuntimeError(f"No service answers to {environment['DASK_SCHEDULER_ADDRESS']}.")

        arguments = [re.sub(r"\$\((\w+)\)", lambda found: environment[found[1]], each) for each in container["args"]]
        for mount in container.get("volumeMounts", ()):
            folder = self._mounted(pod, mount["name"])
            arguments = [re.sub(f"^{mount['mountPath']}/", f"{folder}/", each) for each in arguments]
        return self._plane.start(pod["metadata"]["name"], arguments, environment)

    def _mounted(self, pod: dict[str, Any], name: str) -> Path:
        volume = next(volume for volume in pod["spec"]["volumes"] if volume["name"] == name)
        folder = self._plane.folder / f"{pod['metadata']['name']}-{name}"
        folder.mkdir()
        for file, text in self._plane.get(self._namespace, "configmap", volume["configMap"]["name"])["data"].items():
            (folder / file).write_text(text)
        return folder

    def run_cluster(self) -> list[subprocess.Popen]:
        def pods() -> list[dict[str, Any]]:
            found = [*self._plane.pods(self._namespace, "scheduler"), *self._plane.pods(self._namespace, "worker")]
            return found if len(found) == 1 + 2 * WORKERS else []

        return [self.run(pod) for pod in wait_for(f"the operator's pods in {self._namespace}", pods)]

    def log(self, pod: dict[str, Any]) -> str:
        return (self._plane.folder / f"{pod['metadata']['name']}.log").read_text()


def rehearse_batch(plane: ControlPlane, minio: Any) -> None:
    plane.apply("batch", BATCH, minio.environment)
    kubelet = Kubelet(plane, BATCH)
    processes = kubelet.run_cluster()
    (first,) = wait_for("the runner's pod", lambda: plane.pods(BATCH, "runner"))
    runner = kubelet.run(first)
    wait_for("the first tile", lambda: "tiles (" in kubelet.log(first))

    name = first["metadata"]["name"]
    runner.terminate()
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name, "namespace": BATCH}}
    plane.kubectl(
        "create", "--raw", f"/api/v1/namespaces/{BATCH}/pods/{name}/eviction", "-f", "-", text=json.dumps(eviction)
    )
    assert runner.wait(60) == 143, kubelet.log(first)
    # With no node, nothing else reports that the pod has ended.
    report(plane, first, "Failed")

    (second,) = wait_for("a new runner after the eviction", lambda: plane.pods(BATCH, "runner"))
    assert kubelet.run(second).wait(600) == 0, kubelet.log(second)
    print(kubelet.log(second))
    assert "Resuming: " in kubelet.log(second)
    report(plane, second, "Succeeded")
    plane.kubectl("wait", "--for=condition=Complete", "job/seisdask-runner", "--namespace", BATCH, "--timeout=60s")

    source = sd.open(minio.url("survey.sgy"))
    expected = sd.denoise(source, "tlsm").compute()
    np.testing.assert_allclose(sd.open(minio.url("clean.sgy")), expected, atol=1e-3)
    np.testing.assert_allclose(sd.open(minio.url("removed.zarr")), source - expected, atol=1e-3)
    print("ok: the Job is complete, and both outputs equal an undisturbed local run's", flush=True)
    for process in processes:
        stop_with_children(process)


def report(plane: ControlPlane, pod: dict[str, Any], phase: str) -> None:
    status = json.dumps({"status": {"phase": phase}})
    plane.kubectl(
        "patch", "pod", pod["metadata"]["name"], "-n", BATCH, "--subresource=status", "-p", status, check=False
    )


def rehearse_notebooks(plane: ControlPlane, minio: Any) -> None:
    from distributed import Client

    plane.apply("notebooks", NOTEBOOKS, minio.environment)
    kubelet = Kubelet(plane, NOTEBOOKS)
    kubelet.run_cluster()
    with Client(f"tcp://{kubelet.scheduler_ip}:8786", timeout=120) as client:
        client.wait_for_workers(2 * WORKERS, timeout=120)
        lazy = sd.denoise(sd.open(minio.url("survey.sgy")).sel(inline=slice(1, 40), crossline=slice(1, 40)), "tlsm")
        np.testing.assert_allclose(lazy.compute(), lazy.compute(scheduler="threads"), atol=1e-3)
    print("ok: the standing cluster gives a notebook the local result", flush=True)


def main() -> None:
    os.environ["PATH"] = f"{Path(__file__).resolve().parents[1] / '.tools/bin'}{os.pathsep}{os.environ['PATH']}"
    folder = Path(tempfile.mkdtemp(prefix="seisdask-rehearsal-"))
    print(f"Logs are in {folder}, which is removed if all goes well.", flush=True)
    with running_minio(folder / "minio") as minio, ExitStack() as stack:
        sd.save(synthetic((320, 320, 200))[1], minio.url("survey.sgy"))
        plane = ControlPlane(folder, stack)
        plane.bring_up()
        rehearse_batch(plane, minio)
        rehearse_notebooks(plane, minio)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()

"""Kubernetes without containers: a real control plane, and a kubelet that runs pods as local processes."""

import base64
import http.client
import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from tests.toy_cli import stop_with_children

T = TypeVar("T")
MANIFESTS = Path(__file__).parent / "kubernetes"


def wait_for(what: str, found: Callable[[], T], seconds: float = 300) -> T:
    deadline = time.monotonic() + seconds
    while not (value := found()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Gave up waiting for {what}.")
        time.sleep(0.5)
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
        self.name_service("", "")
        kopf = "run -m dask_kubernetes.operator.controller --all-namespaces --standalone"
        self.start("operator", [sys.executable, str(Path(__file__).with_name("local_kopf.py")), *kopf.split()])

    def name_service(self, name: str, ip: str) -> None:
        """What the cluster's DNS would tell the operator."""
        (self.folder / "services.new").write_text(json.dumps({name: ip} if ip else {}))
        (self.folder / "services.new").replace(self.folder / "services.json")

    def apply(self, name: str, namespace: str, storage: dict[str, str], with_gpus: bool) -> None:
        """The steps that the docs give, with fewer workers."""
        self.kubectl("create", "namespace", namespace)
        literals = [f"--from-literal={key}={value}" for key, value in storage.items()]
        self.kubectl("create", "secret", "generic", "seisdask-storage", "--namespace", namespace, *literals)
        copy = self.folder / "manifests"
        shutil.copytree(MANIFESTS, copy, dirs_exist_ok=True)
        for file, old, new in [
            (f"{name}/kustomization.yaml", "# components", "components" if with_gpus else "# components"),
            ("cluster/cluster.yaml", r"replicas: \d+", "replicas: 1"),
            ("cluster/autoscaler.yaml", r"maximum: \d+", "maximum: 2"),
            ("gpu/workers.yaml", r'--nworkers, "\d+"', '--nworkers, "2"'),
        ]:
            (copy / file).write_text(re.sub(old, new, (copy / file).read_text()))
        self.kubectl("apply", "--kustomize", str(copy / name), "--validate=strict")

    def pods(self, namespace: str, *containers: str) -> list[dict[str, Any]]:
        """Those that run these containers, in that order."""
        alive = [pod for pod in self.get(namespace, "pods")["items"] if "deletionTimestamp" not in pod["metadata"]]
        return [pod for name in containers for pod in alive if pod["spec"]["containers"][0]["name"] == name]


class Kubelet:
    """Runs the pods of one namespace as local processes, each on a loopback address of its own."""

    def __init__(self, plane: ControlPlane, namespace: str) -> None:
        self._plane, self._namespace = plane, namespace
        self._network = f"127.{secrets.randbelow(250) + 1}.{secrets.randbelow(250)}"
        self._count = 0
        self.scheduler_ip = ""
        self.running: dict[str, subprocess.Popen] = {}  # The Dask cluster's pods, by name.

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
            "PYTHONPATH": str(Path(__file__).resolve().parents[1]),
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

    def sync(self) -> int:
        """Start the Dask cluster's new pods and stop those that have gone. Gives the number of workers' pods."""
        pods = {pod["metadata"]["name"]: pod for pod in self._plane.pods(self._namespace, "scheduler", "worker")}
        for name in self.running.keys() - pods.keys():
            if "scheduler" in name:
                self._plane.name_service("", "")
            stop_with_children(self.running.pop(name))
        for name, pod in pods.items():
            if name in self.running:
                continue
            if "scheduler" in name:
                self._run_scheduler(pod)
            elif self.scheduler_ip:
                self.running[name] = self.run(pod)
        return sum("worker" in name for name in self.running)

    def _run_scheduler(self, pod: dict[str, Any]) -> None:
        for port in (8786, 8787):  # All pods share this machine's loopback, so its ports must be free.
            socket.create_server(("127.0.0.1", port)).close()
        self.running[pod["metadata"]["name"]] = self.run(pod)
        (container,) = pod["spec"]["containers"]
        probe = container["readinessProbe"]["httpGet"]
        port = next(each["containerPort"] for each in container["ports"] if each["name"] == probe["port"])
        wait_for("the scheduler's readiness probe", lambda: _answers(self.scheduler_ip, port, probe["path"]))
        self._plane.name_service(f"seisdask-scheduler.{self._namespace}", self.scheduler_ip)
        ready = [{"type": kind, "status": "True"} for kind in ("Ready", "ContainersReady")]
        self.report(pod, phase="Running", conditions=ready)

    def report(self, pod: dict[str, Any], **status: Any) -> None:
        """With no node, nothing else says how a pod is."""
        patch = ["--subresource=status", "--patch", json.dumps({"status": status})]
        self._plane.kubectl("patch", "pod", pod["metadata"]["name"], "-n", self._namespace, *patch, check=False)

    def log(self, pod: dict[str, Any]) -> str:
        return (self._plane.folder / f"{pod['metadata']['name']}.log").read_text()


def _answers(ip: str, port: int, path: str) -> bool:
    with suppress(OSError), closing(http.client.HTTPConnection(ip, port, timeout=5)) as connection:
        connection.request("GET", path)
        return connection.getresponse().status == 200
    return False

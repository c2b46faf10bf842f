"""Rehearse the Kubernetes manifests without containers. From the checkout's root: `make rehearse`.

A real kube-apiserver, controller manager and Dask operator turn the manifests into pods. This script then
plays the kubelet: it starts each pod's own command and environment as a local process, against MinIO.
Everything binds to loopback.
"""

import json
import os
import shutil
import signal
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import seisdask as sd
from deploy.control_plane import ControlPlane, Kubelet, wait_for
from seisdask.runtime.pools import current_pool
from seisdask.synthetic import synthetic
from tests.minio import Minio, running_minio

BATCH, NOTEBOOKS = "seisdask-batch", "seisdask-notebooks"


def rehearse_batch(plane: ControlPlane, minio: Minio) -> None:
    plane.apply("batch", BATCH, minio.environment, with_gpus=False)
    kubelet = Kubelet(plane, BATCH)
    wait_for("the operator's pods", lambda: kubelet.sync() == 1)
    (first,) = wait_for("the runner's pod", lambda: plane.pods(BATCH, "runner"))
    runner = kubelet.run(first)
    wait_for("the first tile", lambda: "tiles (" in kubelet.log(first))

    # The workers stall, so that the job is still under way however fast this machine is.
    stalled = [process.pid for name, process in kubelet.running.items() if "worker" in name]
    for group in stalled:
        os.killpg(group, signal.SIGSTOP)
    wait_for("another worker for the waiting tasks", lambda: len(plane.pods(BATCH, "worker")) > 1)
    name = first["metadata"]["name"]
    runner.terminate()
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name, "namespace": BATCH}}
    plane.kubectl(
        "create", "--raw", f"/api/v1/namespaces/{BATCH}/pods/{name}/eviction", "-f", "-", text=json.dumps(eviction)
    )
    assert runner.wait(60) == 143, kubelet.log(first)
    kubelet.report(first, phase="Failed")
    for group in stalled:
        os.killpg(group, signal.SIGCONT)

    (second,) = wait_for("a new runner after the eviction", lambda: plane.pods(BATCH, "runner"))
    runner = kubelet.run(second)
    wait_for("its end", lambda: kubelet.sync() and runner.poll() is not None, seconds=900)
    print(kubelet.log(second))
    assert runner.returncode == 0
    assert "Resuming: " in kubelet.log(second)
    kubelet.report(second, phase="Succeeded")
    plane.kubectl("wait", "--for=condition=Complete", "job/seisdask-runner", "--namespace", BATCH, "--timeout=60s")

    wait_for("the added worker to go", lambda: kubelet.sync() == 1)
    assert plane.get(BATCH, "daskcluster", "seisdask")["spec"]["idleTimeout"] > 0
    let_it_idle(plane, kubelet, BATCH)

    source = sd.open(minio.url("survey.sgy"))
    expected = sd.denoise(source, "tlsm").compute()
    np.testing.assert_allclose(sd.open(minio.url("clean.sgy")), expected, atol=1e-3)
    np.testing.assert_allclose(sd.open(minio.url("removed.zarr")), source - expected, atol=1e-3)
    print("ok: the Job is complete, and both outputs equal an undisturbed local run's", flush=True)


def rehearse_notebooks(plane: ControlPlane, minio: Minio) -> None:
    from distributed import Client

    plane.apply("notebooks", NOTEBOOKS, minio.environment, with_gpus=True)
    kubelet = Kubelet(plane, NOTEBOOKS)
    wait_for("the operator's pods", lambda: kubelet.sync() == 2)
    # `kubectl port-forward` dials the pod's loopback. The workers come by the service, to the pod's own address.
    with Client("tcp://127.0.0.1:8786", timeout=120) as client, current_pool() as pool:
        client.wait_for_workers(3, timeout=300)  # Two share the GPU's pod.
        lazy = sd.denoise(sd.open(minio.url("survey.sgy")).sel(inline=slice(1, 40), crossline=slice(1, 40)), "tlsm")
        np.testing.assert_allclose(lazy.compute(), lazy.compute(scheduler="threads"), atol=1e-3)
        print("ok: through the address that a port-forward dials, a notebook gets the local result", flush=True)
        pauses = client.run(
            lambda dask_worker: (m := dask_worker.memory_manager).memory_limit * m.memory_pause_fraction
        )
        assert pool.slot_bytes() == min(pauses.values())
        print(f"ok: plans may need up to {pool.slot_bytes() / 1e9:.2f} GB, at which a worker pauses", flush=True)
    assert not plane.get(NOTEBOOKS, "daskautoscalers")["items"]
    let_it_idle(plane, kubelet, NOTEBOOKS)  # As a batch job with GPUs would end.


def let_it_idle(plane: ControlPlane, kubelet: Kubelet, namespace: str) -> None:
    soon = json.dumps({"spec": {"idleTimeout": 5}})
    plane.kubectl("patch", "daskcluster", "seisdask", "--namespace", namespace, "--type=merge", "--patch", soon)
    wait_for("the idle cluster to go, with all its workers", lambda: not kubelet.sync() and not kubelet.running)


def main() -> None:
    os.environ["PATH"] = f"{Path(__file__).resolve().parents[1] / '.tools/bin'}{os.pathsep}{os.environ['PATH']}"
    folder = Path(tempfile.mkdtemp(prefix="seisdask-rehearsal-"))
    print(f"Logs are in {folder}, which is removed if all goes well.", flush=True)
    with running_minio(folder / "minio") as minio, ExitStack() as stack:
        sd.save(synthetic((460, 460, 64))[1], minio.url("survey.sgy"))
        plane = ControlPlane(folder, stack)
        plane.bring_up()
        rehearse_batch(plane, minio)
        rehearse_notebooks(plane, minio)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()

"""A real MinIO server on loopback, which a test may stop and start again."""

import os
import secrets
import shutil
import socket
import subprocess
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest

TOOLS = Path(__file__).parents[1] / ".tools" / "bin"
ABSENT = "needs MinIO: micromamba create -y -p .tools -c conda-forge minio-server"


class Minio:
    """The server. Its objects and its port survive `stop` and `start`."""

    bucket = "surveys"

    def __init__(self, program, folder):
        self.program, self.folder, self.process = program, Path(folder), None
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.endpoint = f"http://127.0.0.1:{self.port}"
        # What a client needs, in this process or another.
        self.environment = {
            "AWS_ACCESS_KEY_ID": "tester",
            "AWS_SECRET_ACCESS_KEY": secrets.token_hex(12),
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ENDPOINT_URL_S3": self.endpoint,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }

    def url(self, key):
        return f"s3://{self.bucket}/{key}"

    def start(self):
        (self.folder / "data").mkdir(parents=True, exist_ok=True)
        environment = {
            "HOME": str(self.folder),
            "PATH": os.environ.get("PATH", ""),
            "MINIO_ROOT_USER": self.environment["AWS_ACCESS_KEY_ID"],
            "MINIO_ROOT_PASSWORD": self.environment["AWS_SECRET_ACCESS_KEY"],
            "MINIO_UPDATE": "off",
            "MINIO_BROWSER": "off",
        }
        command = [self.program, "server", self.folder / "data", "--address", f"127.0.0.1:{self.port}"]
        with open(self.folder / "log", "ab") as log:
            self.process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        deadline = time.monotonic() + 90
        while time.monotonic() < deadline and self.process.poll() is None:
            try:
                direct.open(f"{self.endpoint}/minio/health/cluster", timeout=2).close()
                return
            except OSError:
                time.sleep(0.1)
        self.stop()
        raise RuntimeError(f"MinIO did not start:\n{(self.folder / 'log').read_text()}")

    def stop(self):
        """At once, as in an outage."""
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None


@contextmanager
def running_minio(folder):
    """A started server with an empty bucket, at which this process and its children point. Skips without one."""
    program = shutil.which("minio") or shutil.which("minio", path=TOOLS)
    if program is None:
        pytest.skip(ABSENT)
    s3fs = pytest.importorskip("s3fs")
    server = Minio(program, folder)
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
            patch.delenv(name)
        for name, value in server.environment.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        server.start()
        try:
            s3fs.S3FileSystem().mkdir(server.bucket)
            yield server
        finally:
            server.stop()
            s3fs.S3FileSystem.clear_instance_cache()

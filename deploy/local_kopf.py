"""`kopf`, with the services in ./services.json in place of a cluster's DNS. It looks up no other name."""

import json
import runpy
import socket
from pathlib import Path
from typing import Any

_system_lookup = socket.getaddrinfo


def _lookup(host: Any, *arguments: Any, **options: Any) -> Any:
    name = host.decode() if isinstance(host, bytes) else str(host)
    ip = json.loads(Path("services.json").read_text()).get(name, name)
    if not ip.startswith("127."):
        # Not a failure to resolve, which the operator would answer by forwarding a port on every interface.
        raise ConnectionRefusedError(f"{name} is not running")
    return _system_lookup(ip, *arguments, **options)


if __name__ == "__main__":
    socket.getaddrinfo = _lookup
    runpy.run_module("kopf", run_name="__main__")

"""Headless Chromium, driven over its debugging pipe."""

import base64
import json
import os
import select
import shutil
import signal
import subprocess
from contextlib import contextmanager

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
PATIENCE_SECONDS = 90


class Page:
    def __init__(self, commands, answers):
        self._commands, self._answers, self._unread, self._count, self._session = commands, answers, b"", 0, {}
        self.events = []
        target = self.send("Target.createTarget", url="about:blank")["targetId"]
        self._session = self.send("Target.attachToTarget", targetId=target, flatten=True)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.send(f"{domain}.enable")

    def send(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        os.write(self._commands, json.dumps(message).encode() + b"\0")
        while (answer := self._next()).get("id") != self._count:
            pass
        return answer["result"]

    def open(self, place):
        self.send("Page.navigate", url=place if isinstance(place, str) else place.as_uri())
        self.until("location.protocol != 'about:' && document.readyState == 'complete'")

    def evaluate(self, script):
        answer = self.send("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def until(self, condition):
        for _ in range(20 * PATIENCE_SECONDS):
            if self.evaluate(condition):
                return
            select.select([], [], [], 0.05)
        raise TimeoutError(condition)

    def press(self, key):
        for kind in ("keyDown", "keyUp"):
            self.send("Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode={"End": 35, "Home": 36}[key])

    def screenshot(self):
        return base64.b64decode(self.send("Page.captureScreenshot")["data"])

    def seen(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    def _next(self):
        while b"\0" not in self._unread:
            assert select.select([self._answers], [], [], PATIENCE_SECONDS)[0], "Chromium does not answer."
            more = os.read(self._answers, 1 << 20)
            assert more, "Chromium has stopped."
            self._unread += more
        text, self._unread = self._unread.split(b"\0", 1)
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message


@contextmanager
def browser(profile):
    # The sandbox cannot start as root, as in a container. No host name resolves, so nothing leaves the machine.
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--remote-debugging-pipe"]
    flags += ["--disable-background-networking", "--no-proxy-server"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    flags += ["--window-size=1340,900", f"--user-data-dir={profile}"]
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", CHROMIUM, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            yield Page(process.stdin.fileno(), process.stdout.fileno())
        finally:
            os.killpg(process.pid, signal.SIGKILL)

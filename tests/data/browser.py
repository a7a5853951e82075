"""A headless Chromium, driven over its debugging pipe. It resolves no host name."""

import json
import os
import select
import subprocess

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"),
    "--remote-debugging-pipe",
    *(["--no-sandbox"] if os.geteuid() == 0 else []),  # as root it does not start otherwise
)


class Browser:
    def __init__(self, program, profile):
        # Chromium reads commands from descriptor 3, and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *FLAGS]
        self._process = subprocess.Popen(
            [*command, f"--user-data-dir={profile}"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
        )
        self._unread, self._session, self._events = b"", {}, []

    def open(self, path, width):
        """Show a file in a new tab, on a screen of this width."""
        self._session, self._events = {}, []
        tab = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **tab, flatten=True)
        for domain in ("Page", "Runtime", "Network", "Log"):
            self.call(f"{domain}.enable")
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **screen)
        self.call("Page.navigate", url=path.resolve().as_uri())
        self.run("new Promise(done => document.readyState == 'complete' ? done() : onload = () => done())")

    def run(self, script):
        reply = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def faults(self):
        """What the page has done that it should not have, by kind."""
        overflow = self.run("document.documentElement.scrollWidth - document.documentElement.clientWidth")
        urls = [event["request"]["url"] for event in self._seen("Network.requestWillBeSent")]
        found = {
            "requests": [url for url in urls[1:] if not url.startswith("data:")],
            "script errors": self._seen("Runtime.exceptionThrown"),
            "complaints": self._seen("Log.entryAdded"),
            "overflow": overflow,
        }
        return {kind: faults for kind, faults in found.items() if faults}

    def call(self, method, **params):
        request = {"id": 1, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while "id" not in (message := self._read()):
            self._events.append(message)
        assert "error" not in message, message
        return message["result"]

    def close(self):
        try:
            self._process.communicate(b'{"id": 1, "method": "Browser.close"}\0', timeout=60)
        finally:
            self._process.kill()

    def _seen(self, method):
        return [event["params"] for event in self._events if event["method"] == method]

    def _read(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], 120)[0], "Chromium does not answer"
            data = self._process.stdout.read(2**20)
            assert data, "Chromium has ended"
            self._unread += data
        message, self._unread = self._unread.split(b"\0", 1)
        return json.loads(message)

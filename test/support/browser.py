"""Headless Chromium, driven through its DevTools pipe, which needs no driver and opens no port."""

import base64
import json
import os
import select
import signal
import subprocess

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
#: Resolves once the page has drawn what is on the screen.
SETTLED = """(async () => {
  await started;
  for (let k = 0; k < 3; k++)
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
})()"""
PATIENCE = 120  # Seconds, on a busy machine.


class Browser:
    def __init__(self, program, profile, width=1280, height=900):
        flags = [*FLAGS.split(), f"--user-data-dir={profile}"]
        flags += ["--no-sandbox"] * (os.geteuid() == 0)
        # Chromium reads commands from descriptor 3 and answers on 4.
        self._process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, start_new_session=True,
        )  # fmt: skip
        self._buffer, self._count, self._session, self.events = b"", 0, {}, []
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.send(f"{domain}.enable")
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.send("Emulation.setDeviceMetricsOverride", **size)

    def close(self):
        try:
            self._process.communicate(timeout=20)  # Chromium ends when its pipe does.
        except subprocess.TimeoutExpired:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def _receive(self):
        while b"\0" not in self._buffer:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "Chromium hangs"
            more = self._process.stdout.read(1 << 20)
            assert more, "Chromium has ended"
            self._buffer += more
        text, _, self._buffer = self._buffer.partition(b"\0")
        if "method" in (message := json.loads(text)):
            self.events.append(message)
        return message

    def send(self, method, **params):
        self._count += 1
        command = {"id": self._count, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(command).encode() + b"\0")
        while (message := self._receive()).get("id") != self._count:
            pass
        assert "result" in message, message
        return message["result"]

    def _seen(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    def open(self, path):
        self.events.clear()
        self.send("Page.navigate", url=path.as_uri())
        while not self._seen("Page.loadEventFired"):
            self._receive()
        self.settle()

    def run(self, script):
        found = self.send(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def settle(self):
        self.run(SETTLED)

    def show(self, selector):
        """Scroll to an element; gives its left, top, width and height."""
        node = f"document.querySelector({json.dumps(selector)})"
        self.run(f"{node}.scrollIntoView({{block: 'center'}})")
        self.settle()
        return self.run(f"(r => [r.x, r.y, r.width, r.height])({node}.getBoundingClientRect())")

    def mouse(self, kind, x, y, **more):
        self.send("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, **more)

    def hover(self, selector, share):
        left, top, width, height = self.show(selector)
        self.mouse("Moved", left + share * width, top + height / 3)
        self.settle()

    def drag(self, selector, start, stop, **keys):
        """Between two shares of an element's width; a click if they are equal."""
        left, top, width, height = self.show(selector)
        y, held = top + height / 3, {"button": "left", "buttons": 1, "clickCount": 1, **keys}
        self.mouse("Pressed", left + start * width, y, **held)
        self.mouse("Moved", left + stop * width, y, **held)
        self.mouse("Released", left + stop * width, y, button="left", clickCount=1)
        self.settle()

    def screenshot(self, path):
        path.write_bytes(base64.b64decode(self.send("Page.captureScreenshot")["data"]))

    def errors(self):
        logged = [each["entry"] for each in self._seen("Log.entryAdded")]
        return [
            *self._seen("Runtime.exceptionThrown"),
            *(each for each in self._seen("Runtime.consoleAPICalled") if each["type"] == "error"),
            *(entry for entry in logged if entry["level"] == "error"),
        ]

    def requests(self):
        urls = (each["request"]["url"] for each in self._seen("Network.requestWillBeSent"))
        return [url for url in urls if not url.startswith("data:")]

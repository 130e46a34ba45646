"""A headless Chromium with one tab, driven over the pipes of its DevTools protocol."""

import base64
import itertools
import json
import os
import shutil
from pathlib import Path
from typing import Any

from harness.nodes import Site
from harness.ports import HOST
from harness.process import Process, Word
from harness.waiting import wait_until

CHROMIUM = shutil.which("chromium")


class Browser:
    def __init__(self, site: Site) -> None:
        commands, replies = site.directory / "browser-in", site.directory / "browser-out"
        os.mkfifo(commands)
        os.mkfifo(replies)
        # It has no sandbox, which root cannot have, and so may reach nothing but the nodes.
        command: list[Word] = [
            "sh", "-c", 'exec 3<"$1" 4>"$2"; shift 2; exec "$@"', "sh", commands, replies,
            str(CHROMIUM), "--headless", "--remote-debugging-pipe", "--no-sandbox", "--disable-gpu",
            "--disable-dev-shm-usage", "--disable-background-networking", "--disable-component-update",
            "--no-proxy-server", f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}",
            f"--user-data-dir={site.directory / 'browser'}"]
        self._process = Process("chromium", command, site.directory / "browser.log")
        site.adopt(self._process)
        self._process.spawn()
        self._commands = site.enter_context(commands.open("wb", buffering=0))
        self._replies = site.enter_context(replies.open("rb", buffering=0))
        site.callback(self._quit)
        self._unread = b""
        self._numbers = itertools.count(1)
        self._session: dict[str, str] = {}
        self.exceptions: list[Any] = []  # That the page's script did not catch.

        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        self.call("Runtime.enable")
        self.resize(1200, 900)

    def _quit(self) -> None:
        self._commands.write(b'{"id": 0, "method": "Browser.close"}\0')
        self._process.wait()

    def _receive(self) -> Any:
        while b"\0" not in self._unread:
            more = self._replies.read(1 << 16)
            assert more, f"the browser has ended:\n{self._process.log()[-4000:]}"
            self._unread += more
        message, self._unread = self._unread.split(b"\0", 1)
        return json.loads(message)

    def call(self, method: str, **params: Any) -> Any:
        number = next(self._numbers)
        request = {"id": number, "method": method, "params": params, **self._session}
        self._commands.write(json.dumps(request).encode() + b"\0")
        while (message := self._receive()).get("id") != number:
            if message.get("method") == "Runtime.exceptionThrown":
                self.exceptions.append(message["params"])
        assert "error" not in message, message
        return message["result"]

    def evaluate(self, script: str) -> Any:
        result = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in result, result
        return result["result"].get("value")

    def text(self, selector: str = "body") -> str:
        return str(self.evaluate(f"document.querySelector({json.dumps(selector)})?.innerText ?? ''"))

    def wait_for(self, text: str, selector: str = "body") -> None:
        try:
            wait_until(lambda: text in self.text(selector), f"the page shows {text!r} in {selector}")
        except AssertionError as error:
            error.add_note(f"{self.text()}\n{self.exceptions}")
            raise

    def resize(self, width: int, height: int) -> None:
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1,
                  mobile=False)

    def screenshot(self, name: str) -> None:
        """Into the directory $SCREENSHOTS, if that is set."""
        if directory := os.environ.get("SCREENSHOTS"):
            image = base64.b64decode(self.call("Page.captureScreenshot")["data"])
            (Path(directory) / f"{name}.png").write_bytes(image)

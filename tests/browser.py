"""Headless Chromium, driven through its DevTools pipe. It can resolve no host name."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count

import pytest

_FLAGS = (
    *("--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--remote-debugging-pipe"),
    *("--no-first-run", "--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
)


class Tab:
    def __init__(self, process):
        self._process, self._numbers, self._unread = process, count(1), b""
        self._session, self.events = {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def _next(self):
        while b"\0" not in self._unread:
            more = self._process.stdout.read1(1 << 20)
            assert more, "Chromium has ended"
            self._unread += more
        text, self._unread = self._unread.split(b"\0", 1)
        self.events.append(message := json.loads(text))
        return message

    def call(self, method, **params):
        request = {"id": next(self._numbers), "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._next()).get("id") != request["id"]:
            pass
        return message["result"]

    def value(self, script):
        return self.call("Runtime.evaluate", expression=script, returnByValue=True)["result"].get("value")

    def visit(self, path):
        """Returns the console's errors, and every address asked for but the page's own and `data:` ones."""
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self._heard("Page.loadEventFired") or self.value("location.href") != path.as_uri():
            self._next()
        errors = [event["entry"]["text"] for event in self._heard("Log.entryAdded")]
        errors += map(str, [*self._heard("Runtime.exceptionThrown"), *self._heard("Runtime.consoleAPICalled")])
        urls = [event["request"]["url"] for event in self._heard("Network.requestWillBeSent")]
        return errors, [url for url in urls if url != path.as_uri() and not url.startswith("data:")]

    def _heard(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]


@contextmanager
def open_tab(profile):
    program = shutil.which("chromium")
    if program is None:
        (pytest.fail if os.environ.get("RELSTUDY_REQUIRE_TOOLS") == "1" else pytest.skip)("chromium is not installed")
    # Chromium reads commands from file descriptor 3 and answers on 4.
    line = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *_FLAGS]
    with subprocess.Popen(
        [*line, f"--user-data-dir={profile}"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        try:
            yield Tab(process)
        finally:
            process.terminate()


A4_TEXT = (178, 267)  # mm within the report's margins


def beyond_the_paper(tab):
    """Each text or box that reaches past the width of an A4 page, and each unbroken one that is too high."""
    width, height = (round(mm / 25.4 * 96) for mm in A4_TEXT)
    tab.call("Emulation.setEmulatedMedia", media="print")
    tab.call("Emulation.setScrollbarsHidden", hidden=True)
    tab.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)
    found = tab.value(
        f"""[...document.body.querySelectorAll('*')].filter(each => {{
            const box = each.getBoundingClientRect(), whole = each.matches('figure, tr');
            const spills = !each.closest('math') && each.scrollWidth > each.clientWidth + 1 && each.clientWidth > 0;
            return box.right > {width} + 1 || box.left < -1 || spills || (whole && box.height > {height});
        }}).map(each => each.tagName + ' ' + each.textContent.slice(0, 60))"""
    )
    tab.call("Emulation.clearDeviceMetricsOverride")
    tab.call("Emulation.setEmulatedMedia", media="")
    return found

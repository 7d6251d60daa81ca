"""Headless Chromium, through chromedriver and a few commands of W3C WebDriver."""

import base64
import http.client
import json
import re
import shutil

from rig.process import Process
from rig.waiting import PATIENCE, eventually

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
ENTER, ESCAPE, DOWN, DELETE, CONTROL, RELEASE = "\ue007\ue00c\ue015\ue017\ue009\ue000"
ELEMENT = "element-6066-11e4-a52e-4f735466cecf"
FIND = """return [...document.querySelectorAll(arguments[0])]
    .filter((it) => (it.closest("select") ?? it).checkVisibility() && !it.disabled)
    .find((it) => it.textContent.includes(arguments[1]))"""
OPTIONS = [
    "--headless",
    # Its sandbox does not start for root, and it sees no page but ours.
    "--no-sandbox",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1360,900",
]


class RedrawnError(Exception):
    """The page has replaced an element since it was found."""


class Browser:
    """A CSS selector and a part of its text name an element. Each action waits for it."""

    def __init__(self):
        self._driver = Process([DRIVER, "--port=0"])
        started = re.compile(r"successfully on port (\d+)")
        self._port = int(self._driver.wait_until(lambda: started.search(self._driver.output))[1])
        self._session = "/session"
        wishes = {
            "goog:chromeOptions": {"binary": CHROMIUM, "args": OPTIONS},
            "goog:loggingPrefs": {"browser": "SEVERE"},
        }
        try:
            session = self.call("", {"capabilities": {"alwaysMatch": wishes}})
        except BaseException:
            self._driver.child.kill()
            raise
        self._session += "/" + session["sessionId"]

    def call(self, path, body=None, method="POST"):
        connection = http.client.HTTPConnection("127.0.0.1", self._port, timeout=6 * PATIENCE)
        content = json.dumps(body or {}) if method == "POST" else None
        connection.request(method, self._session + path, content)
        response = connection.getresponse()
        value = json.load(response)["value"]
        connection.close()
        if response.status != 200 and value["error"] == "stale element reference":
            raise RedrawnError
        assert response.status == 200, value["message"]
        return value

    def close(self):
        try:
            self.call("", method="DELETE")
        finally:
            self._driver.child.kill()
            self._driver.child.wait()
            self._driver.child.stdin.close()

    def open(self, url):
        self.call("/url", {"url": url})

    def run(self, script, *arguments):
        return self.call("/execute/sync", {"script": script, "args": arguments})

    def find(self, selector, text=""):
        return eventually(lambda: self.run(FIND, selector, text))

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((it) => it.textContent)"
        return self.run(script, selector)

    def _act(self, selector, text, command, body=None):
        def attempt():
            try:
                self.call(f"/element/{self.find(selector, text)[ELEMENT]}/{command}", body)
            except RedrawnError:
                return False
            return True

        eventually(attempt)

    def click(self, selector, text=""):
        self._act(selector, text, "click")

    def type(self, selector, keys):
        """Replaces what the field holds."""
        self._act(selector, "", "value", {"text": f"{CONTROL}a{RELEASE}{keys}"})

    def send(self, selector, keys):
        """Keys for any element, or the path for a file field."""
        self._act(selector, "", "value", {"text": str(keys)})

    def press(self, keys):
        """To the element that has the focus."""
        steps = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        self.call("/actions", {"actions": [{"type": "key", "id": "keys", "actions": steps}]})

    def _mouse(self, *steps):
        self.call("/actions", {"actions": [{"type": "pointer", "id": "mouse", "actions": steps}]})

    def _move_to(self, selector):
        element = self.find(selector)
        self.run("arguments[0].scrollIntoView({block: 'center'})", element)
        return {"type": "pointerMove", "origin": element, "x": 0, "y": 0}

    def pick_up(self, selector):
        aside = {"type": "pointerMove", "origin": "pointer", "x": 30, "y": 0}
        self._mouse(self._move_to(selector), {"type": "pointerDown", "button": 0}, aside)

    def drop_on(self, selector):
        self._mouse(self._move_to(selector), {"type": "pointerUp", "button": 0})

    def screenshot(self, path):
        path.write_bytes(base64.b64decode(self.call("/screenshot", method="GET")))

    def errors(self):
        """Exceptions and blocked content since the last call. A refused request is neither."""
        entries = self.call("/se/log", {"type": "browser"})
        return [it["message"] for it in entries if it["source"] != "network"]

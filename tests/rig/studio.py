"""`fieldspan studio` as a process, and the requests that its page makes."""

import http.client
import json
import re

from rig.process import Process
from rig.waiting import PATIENCE, eventually


class Studio:
    def __init__(self, fieldspan, plant, *options):
        self.plant = plant
        self.process = Process([fieldspan.binary, "studio", plant, *options])
        address = re.compile(r"http://127.0.0.1:(\d+)/")
        found = self.process.wait_until(lambda: address.search(self.process.output))
        self.url, self.port = found[0], int(found[1])

    def request(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        connection.request(method, path, body, {"Content-Type": "application/json", **headers})
        response = connection.getresponse()
        content = response.read()
        connection.close()
        return response.status, content

    def post(self, api, upload=b"", **fields):
        """On the latest revision, unless one is given."""
        if api != "plant" and "revision" not in fields:
            fields["revision"] = self.status["revision"]
        body = json.dumps(fields).encode() + b"\n" + upload
        status, content = self.request("POST", f"/api/{api}", body)
        return status, json.loads(content)

    def ask(self, api, upload=b"", **fields):
        status, answer = self.post(api, upload, **fields)
        assert status == 200, answer
        return answer

    def refusal(self, api, upload=b"", **fields):
        status, answer = self.post(api, upload, **fields)
        assert status == 422, answer
        return answer["message"]

    @property
    def status(self):
        return self.ask("plant")["status"]

    @property
    def view(self):
        return self.ask("plant")["plant"]

    def set(self, *path, to):
        return self.ask("edit", edits=[setting(path, to)])

    def job(self, job, upload=b"", **fields):
        """Confirms it if asked, and returns its result."""
        question = self.ask("job", upload, job=job, **fields).get("question")
        if question:
            self.ask("job", upload, job=job, confirmed=question, **fields)
        eventually(lambda: not self.ask("network")["job"]["running"])
        outcome = self.ask("network")["job"]
        assert "result" in outcome, outcome
        return outcome["result"]


def setting(path, value):
    return {"op": "set", "path": path, "text" if isinstance(value, str) else "literal": str(value)}

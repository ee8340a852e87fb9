"""A webhook receiver, as a program that can be killed. It appends each request to requests.ndjson.

Its answer is the status in the file `answer`, or none at all while that says "hang".
"""

import base64
import hmac
import json
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        sent_id, sent_at = self.headers["webhook-id"], self.headers["webhook-timestamp"]
        key = base64.b64decode(sys.argv[2].removeprefix("whsec_"))
        digest = hmac.digest(key, b".".join([sent_id.encode(), sent_at.encode(), body]), "sha256")
        signed = (
            f"v1,{base64.b64encode(digest).decode()}" in self.headers["webhook-signature"].split()
        )
        answer = Path("answer").read_text()
        request = {"id": sent_id, "path": self.path, "answer": answer, "event": json.loads(body)}
        request["genuine"] = signed and abs(time.time() - int(sent_at)) < 5
        with open("requests.ndjson", "a") as file:
            file.write(json.dumps(request) + "\n")
        if answer == "hang":
            time.sleep(60)
            return
        self.send_response(int(answer))
        self.send_header("Location", "/elsewhere")
        self.end_headers()


if __name__ == "__main__":
    ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()

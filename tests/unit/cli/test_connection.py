"""A command's read, against a loopback server that answers as it is told."""

import json
import os
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from tests.cluster.api import write_kubeconfig
from tests.cluster.processes import LOOPBACK, run


def status_of(folder, answers):
    """All that `edgewatt status` prints. Each answer is removed once it has been given."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            code, headers = answers.pop(0)
            self.send_response(code)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(json.dumps({"message": f"said {code}", "items": []}).encode())

    with HTTPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        file = write_kubeconfig(folder / "config", f"http://{LOOPBACK}:{server.server_port}", "t")
        environment = os.environ | {"KUBECONFIG": str(file)}
        done = run(sys.executable, "-m", "edgewatt", "status", env=environment, check=False)
        server.shutdown()
    return done.stdout + done.stderr


def test_it_waits_when_the_server_asks_it_to(tmp_path):
    assert "no PlacementPlan" in status_of(tmp_path, [(429, {"Retry-After": "1"}), (200, {})])


def test_any_other_refusal_is_told_at_once(tmp_path):
    assert "said 500" in status_of(tmp_path, [(500, {}), (200, {})])

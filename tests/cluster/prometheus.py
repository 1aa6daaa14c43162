"""A real Prometheus on loopback, with history from promtool, and a target for it to scrape."""

import threading
from contextlib import AbstractContextManager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import requests
import yaml

from tests.cluster.processes import LOOPBACK, Process, free_port, run


def series(name, **labels):
    return name + "{" + ",".join(f'{key}="{value}"' for key, value in labels.items()) + "}"


class PrometheusServer(AbstractContextManager):
    """`history` maps a series to its (epoch seconds, value) points.

    `targets` are HOST:PORT, or HOST:PORT/PATH.
    """

    def __init__(
        self,
        folder,
        *,
        history=None,
        targets=(),
        rule_files=(),
        flags=(),
        address=LOOPBACK,
        login=None,
    ):
        folder, self._login = folder / "prometheus", login
        folder.mkdir()
        data, config = folder / "data", folder / "prometheus.yml"
        if history:
            _backfill(history, folder / "history.txt", data)
        jobs = [{"job_name": "test", "static_configs": list(map(_target, targets))}]
        settings = {
            # A scrape that takes longer than the interval fails.
            "global": {"scrape_interval": "3s", "evaluation_interval": "1s"},
            "rule_files": [str(file) for file in rule_files],
            "scrape_configs": jobs if targets else [],
        }
        config.write_text(yaml.safe_dump(settings))
        address = f"{address}:{free_port()}"
        self.url = f"http://{address}"
        self._process = Process(
            folder / "log",
            *("prometheus", f"--config.file={config}", f"--web.listen-address={address}"),
            *(f"--storage.tsdb.path={data}", "--storage.tsdb.retention.time=100y", *flags),
        )
        self._wait()

    def query(self, expression):
        """The result of an instant query, as the API gives it."""
        answer = requests.post(f"{self.url}/api/v1/query", {"query": expression}, timeout=30).json()
        assert answer["status"] == "success", answer
        return answer["data"]["result"]

    def stop(self):
        self._process.kill()

    def start(self):
        """Again, after `stop`, with the same address and data."""
        self._process.start()
        self._wait()

    def _wait(self):
        try:
            ready = f"{self.url}/-/ready"
            self._process.until(lambda: requests.get(ready, auth=self._login, timeout=30).ok)
        except BaseException:
            self.stop()
            raise

    def __exit__(self, *_):
        self.stop()


class Exporter(AbstractContextManager):
    """Serves `values`, a mapping from series to number that a test may replace at any time."""

    def __init__(self, values):
        self.values = values
        exporter = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                lines = [f"{name} {value}\n" for name, value in dict(exporter.values).items()]
                self.send_response(200)
                self.send_header("Content-Type", "text/plain; version=0.0.4")
                self.end_headers()
                self.wfile.write("".join(lines).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((LOOPBACK, 0), Handler)
        self.address = f"{LOOPBACK}:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


def _target(text):
    address, _, path = text.partition("/")
    return {"targets": [address], "labels": {"__metrics_path__": f"/{path or 'metrics'}"}}


def _backfill(history, file, data):
    lines = (
        f"{name} {value} {at:.3f}\n" for name in sorted(history) for at, value in history[name]
    )
    file.write_text("".join(lines) + "# EOF\n")
    one_block = "--max-block-duration=1000h"
    run("promtool", "tsdb", "create-blocks-from", "--quiet", one_block, "openmetrics", file, data)

"""The two calls of Prometheus's HTTP API that edgewatt needs.

Errors end up in a plan's status, which tenants read, so they never name the server's address.
"""

import http.client
import json
import ssl
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urlsplit

import numpy as np

from edgewatt.api.text import MIB
from edgewatt.errors import InputError
from edgewatt.forecast.live import SourceError
from edgewatt.planning.problem import Floats

MAX_ANSWER_BYTES = 64 * MIB


class PrometheusError(SourceError):
    """No usable answer came."""


class QueryRefused(PrometheusError):
    """The server answered, and found fault with the query."""

    reason = "QueryRefused"


@dataclass(frozen=True, eq=False)
class TimeSeries:
    labels: dict[str, str]
    times: Floats  # epoch seconds
    values: Floats  # may be NaN or infinite


class Prometheus:
    """Safe to share between threads. It follows no redirect, so the token goes nowhere else."""

    def __init__(
        self,
        url: str,
        *,
        timeout: float = 30.0,
        token_file: str | Path | None = None,
        ca_file: str | Path | None = None,
    ) -> None:
        try:
            parts = urlsplit(url)
            self._host, self._port = parts.hostname or "", parts.port
        except ValueError as error:
            raise InputError(f"the Prometheus address is malformed: {error}") from None
        if parts.username is not None:
            raise InputError("the Prometheus address must hold no credentials; use a token file")
        if parts.scheme not in ("http", "https") or not self._host:
            raise InputError(f"the Prometheus address {url!r} must begin with http:// or https://")
        try:
            secure = parts.scheme == "https"
            self._tls = ssl.create_default_context(cafile=ca_file) if secure else None
        except OSError as error:
            raise InputError(f"the Prometheus CA file {ca_file}: {error.strerror}") from None
        self._path = parts.path.rstrip("/")
        self._timeout = timeout
        self._token_file = token_file

    def query(self, query: str, at: float) -> list[TimeSeries]:
        return self._ask("query", query=query, time=f"{at:.3f}")

    def query_range(self, query: str, start: float, end: float, step: float) -> list[TimeSeries]:
        span = {"start": f"{start:.3f}", "end": f"{end:.3f}", "step": f"{step:.3f}"}
        return self._ask("query_range", query=query, **span)

    def _ask(self, endpoint: str, **form: str) -> list[TimeSeries]:
        status, body = self._post(endpoint, form | {"timeout": f"{self._timeout:.3f}"})
        try:
            answer = json.loads(body)
            if answer["status"] == "success":
                return parse_result(answer["data"])
            cause = str(answer["error"])[:300]
        except (ValueError, LookupError, TypeError):
            raise PrometheusError(f"Prometheus answered HTTP {status} with no result") from None
        if status in (400, 422):
            raise QueryRefused(f"Prometheus refused the query: {cause}")
        raise PrometheusError(f"Prometheus answered HTTP {status}: {cause}")

    def _post(self, endpoint: str, form: dict[str, str]) -> tuple[int, bytes]:
        host, port, timeout = self._host, self._port, self._timeout
        connection = (
            http.client.HTTPSConnection(host, port, timeout=timeout, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(host, port, timeout=timeout)
        )
        deadline, body = time.monotonic() + timeout, bytearray()
        try:
            path = f"{self._path}/api/v1/{endpoint}"
            connection.request("POST", path, urlencode(form), self._headers())
            response = connection.getresponse()
            while chunk := response.read1(MIB):
                body += chunk
                if len(body) > MAX_ANSWER_BYTES:
                    raise QueryRefused(f"the answer is over {MAX_ANSWER_BYTES // MIB} MiB")
                if time.monotonic() > deadline:
                    raise TimeoutError
            return response.status, bytes(body)
        except TimeoutError:
            raise PrometheusError(f"Prometheus did not answer in {timeout:g}s") from None
        except ssl.SSLError as error:
            raise PrometheusError(f"TLS with Prometheus failed: {error.reason}") from None
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise PrometheusError(f"Prometheus cannot be reached: {cause}") from None
        finally:
            connection.close()

    def _headers(self) -> dict[str, str]:
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        if self._token_file:
            try:  # read each time, since projected tokens rotate
                (token,) = Path(self._token_file).read_text("ascii").split()
            except (OSError, ValueError):
                raise PrometheusError("the operator's Prometheus token cannot be read") from None
            headers["Authorization"] = f"Bearer {token}"
        return headers


def parse_result(data: Any) -> list[TimeSeries]:
    """The `data` of an answer. What is malformed raises ValueError, LookupError or TypeError."""
    if data["resultType"] not in ("matrix", "vector"):
        return []
    found = []
    for item in data["result"]:
        points = item["values"] if "values" in item else [item["value"]]
        times = np.array([float(point[0]) for point in points])
        values = np.array([float(point[1]) for point in points])
        found.append(
            TimeSeries({k: str(v) for k, v in dict(item["metric"]).items()}, times, values)
        )
    return found

"""`edgewatt measure`: the highest rate that one replica sustains within a response time."""

import argparse
import asyncio
import json
import math
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from edgewatt.api.base import Object, plain
from edgewatt.api.documents import format_documents
from edgewatt.api.text import MIB
from edgewatt.cli.measure.into_plan import CapacityOfPlan
from edgewatt.cli.measure.load import Measurement, Request, measure
from edgewatt.cli.measure.search import PRECISION, Search, Trial
from edgewatt.cli.shared.messages import note
from edgewatt.cli.shared.numbers import duration, positive
from edgewatt.errors import InputError

_MAX_BODY_BYTES = 64 * MIB
_ENOUGH_REQUESTS = 200
_ROW = "{:>10}  {:>8}  {:>8}  {:>8}  {:>6}  {}"
_HEAD = _ROW.format("REQUESTS/S", "P50 MS", "P95 MS", "SENT", "FAILED", "RESULT")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("url", metavar="URL", type=_url, help="of one replica that has no other traffic")
    add("--body", required=True, metavar="FILE", help="a typical request, which is sent by POST")
    add("--p95", required=True, type=duration, metavar="DURATION", help="such as 200ms or 2s")
    add("-H", "--header", type=_header, action="append", metavar="'NAME: VALUE'", default=[])
    add("--max-rate", type=positive, default=1000.0, metavar="N", help="a second (default: 1000)")
    add("--max-time", type=duration, metavar="DURATION", help="default: 200 x --p95, 2m to 30m")
    add("--node", metavar="NAME", help="the edge node that the replica runs on")
    add("--into", metavar="PLAN", help="print this manifest's plan, with the capacity put in")
    add("--model", metavar="NAME", help="for --into, if the plan has several")
    add("-o", "--output", choices=["table", "json"], default="table", help="the form")


def run(args: argparse.Namespace) -> int:
    plan = CapacityOfPlan(args.into, args.model, args.node) if args.into else None
    body = _read_body(args.body)
    headers = {"content-type": _content_type(body)} | dict(args.header)
    search = Search(args.p95, args.max_rate, args.max_time or min(max(200 * args.p95, 120), 1800))
    print(f"Measuring for up to {search.max_seconds:g} s.", file=sys.stderr)

    def tell(trial: Trial) -> None:
        if sys.stderr.isatty():
            print(f"  {_rounded_down(trial.rate):g} requests/s: {trial.verdict}", file=sys.stderr)

    found = asyncio.run(measure(Request(args.url, body, headers), search, tell))
    best = search.bracket(found.trials)[0]
    trials = sorted(found.trials, key=lambda trial: trial.rate)
    table = "\n".join([_HEAD, *map(_row, trials)])
    if best is None:
        causes = [found.cut_short, found.last_failure]
        shown = f"\n{table}" * bool(trials)
        raise InputError("; ".join([f"{args.url}: no rate held", *filter(None, causes)]) + shown)
    rate, p95_ms = _rounded_down(best.rate), round(1000 * args.p95, 3)
    notes = list(_notes(found, search, best))
    for text in notes:
        note(text)
    entry = {"requestsPerSecond": rate, "p95Ms": plain(p95_ms)}
    headline = f"One replica sustains {rate:g} requests/s with 95% answered within {p95_ms:g} ms."
    if plan:
        print(f"{table}\n\n{headline}", file=sys.stderr)
        documents = plan.with_entry(entry)
        print(json.dumps(documents[0]) if args.output == "json" else format_documents(documents))
    elif args.output == "json":
        result = {"requestsPerSecond": rate, "p95Ms": entry["p95Ms"], "notes": notes}
        print(json.dumps(result | {"trials": list(map(_as_json, trials))}))
    else:
        where = "" if args.node else ", with its edge node for NODE"
        print(f"{table}\n\n{headline}\nGive the model these lines{where}:\n")
        print(format_documents([{"capacity": [{"node": args.node or "NODE"} | entry]}]), end="")
    return 0


def _notes(found: Measurement, search: Search, best: Trial) -> Iterator[str]:
    above = search.bracket(found.trials)[1]
    if best.rate >= search.max_rate:
        yield "--max-rate was reached, so the server may sustain more"
    elif above and above.verdict == "sender too slow":
        yield "this machine could not send faster, so the server may sustain more"
    elif found.cut_short and not (above and above.rate <= PRECISION * best.rate):
        known = (
            f"the limit is below {_rounded_down(above.rate):g}"
            if above
            else "the server may sustain more"
        )
        yield f"{found.cut_short}; {known}"
    if any(trial.verdict == "fails" for trial in found.trials):
        yield f"requests failed under load; the last: {found.last_failure}"
    if best.sent < _ENOUGH_REQUESTS or not best.full:
        yield f"the figure rests on a trial of only {best.sent} requests; raise --max-time"


def _row(trial: Trial) -> str:
    times = ("-" if math.isinf(t) else f"{1000 * t:.1f}" for t in (trial.p50, trial.p95))
    result = trial.verdict + ("" if trial.full else " (short trial)")
    return _ROW.format(f"{_rounded_down(trial.rate):g}", *times, trial.sent, trial.failed, result)


def _as_json(trial: Trial) -> Object:
    p50, p95 = (None if math.isinf(t) else round(1000 * t, 2) for t in (trial.p50, trial.p95))
    counts = {"sent": trial.sent, "failed": trial.failed, "result": trial.verdict}
    return {"requestsPerSecond": _rounded_down(trial.rate), "p50Ms": p50, "p95Ms": p95} | counts


def _rounded_down(rate: float) -> float:
    """To three digits."""
    digits = 2 - math.floor(math.log10(rate))
    return plain(round(math.floor(rate * 10**digits + 1e-6) / 10**digits, digits))


def _read_body(path: str) -> bytes:
    try:
        with sys.stdin.buffer if path == "-" else Path(path).open("rb") as file:
            body = file.read(_MAX_BODY_BYTES + 1)
    except OSError as error:
        raise InputError(f"--body {path}: {error.strerror}") from None
    if len(body) > _MAX_BODY_BYTES:
        raise InputError(f"--body {path}: larger than the limit of {_MAX_BODY_BYTES // MIB} MiB")
    # Windows saves JSON with a byte-order mark or as UTF-16, which few servers take.
    if (encoding := json.detect_encoding(body)) != "utf-8" and "json" in _content_type(body):
        return body.decode(encoding).encode()
    return body


def _content_type(body: bytes) -> str:
    with suppress(ValueError, RecursionError):
        json.loads(body)
        return "application/json"
    return "application/octet-stream"


def _url(text: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            if parts.username or parts.password:
                raise argparse.ArgumentTypeError("give a password with -H 'Authorization: ...'")
            return text
    raise argparse.ArgumentTypeError(f"{text!r} is not a URL such as http://localhost:8000/infer")


def _header(text: str) -> tuple[str, str]:
    if not (match := re.fullmatch(r"([\w-]+):[ \t]*([ -~]*)", text, re.ASCII)):
        raise argparse.ArgumentTypeError("must be 'NAME: VALUE', in ASCII")
    return match[1].lower(), match[2]

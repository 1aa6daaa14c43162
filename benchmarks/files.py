"""How the time and memory of reading grow when a file is ten times as large.

    python -m benchmarks.files [--layouts long wide json azure log json-log manifest]

Each figure is that of a whole `edgewatt` process. The ratios leave out its start-up, which would
flatter them: that is measured on a file with one series.
"""

import argparse
import json
import math
import random
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.markdown import print_table
from benchmarks.process import timed

SERIES = 100  # of the usual file
TIMES = range(1_767_225_600, 1_767_225_600 + 7 * 86_400, 300)  # a week of 5-minute steps
STAMPS = [datetime.fromtimestamp(time, UTC).isoformat() for time in TIMES]


def figures(count):
    return [random.randrange(100_000) / 10 for _ in range(count)]


def pairs(series):
    return [(f"bs-{n // 10}", f"model-{n % 10}") for n in range(series)]


def long(series):
    yield "time,baseStation,model,requests\n"
    for stamp in STAMPS:
        for (station, model), value in zip(pairs(series), figures(series), strict=True):
            yield f"{stamp},{station},{model},{value}\n"


def wide(series):
    yield ",".join(["time", *map("/".join, pairs(series))]) + "\n"
    for stamp in STAMPS:
        yield ",".join([stamp, *map(str, figures(series))]) + "\n"


def query_range(series):
    yield '{"status": "success", "data": {"resultType": "matrix", "result": ['
    for n, (station, model) in enumerate(pairs(series)):
        values = list(zip(TIMES, map(str, figures(len(TIMES))), strict=True))
        metric = {"base_station": station, "model": model}
        yield "," * (n > 0) + json.dumps({"metric": metric, "values": values})
    yield "]}}"


def azure(series):
    yield f"HashOwner,HashApp,HashFunction,Trigger,{','.join(map(str, range(1, 1441)))}\n"
    for n in range(10 * series):
        yield f"o,a,f{n},http,{','.join(str(int(v) // 100) for v in figures(1440))}\n"


def requests(count):
    """Over a week, in the order of time. 1,000 series have ten million."""
    known = pairs(100)
    for n in range(count):
        moment = datetime.fromtimestamp(TIMES[0] + (n + random.random()) * 604_800 / count, UTC)
        yield moment.isoformat(timespec="microseconds"), *random.choice(known)


def log(series):
    yield "time,site,model,status,tokens\n"
    for stamp, station, model in requests(10_000 * series):
        yield f"{stamp},{station},{model},200,{random.randrange(4000)}\n"


def json_log(series):
    for n, (stamp, station, model) in enumerate(requests(10_000 * series)):
        fields = {"start_time": stamp, "x-base-station": station, "path": f"/{model}/v1?id={n}"}
        yield json.dumps(fields | {"method": "POST", "response_code": 200, "duration": 31}) + "\n"


def manifest(series):
    stations, models = (sorted(set(side)) for side in zip(*pairs(series), strict=True))
    spec = {
        "mode": "Preview",
        "edgeNodes": [{"name": "edge", "gops": 1, "gpuMemoryMB": 100}],
        "models": [
            {"name": name, "gopPerRequest": 1, "memoryMB": 1, "targetLatencyMs": 1}
            for name in models
        ],
        "baseStations": [{"name": name, "cloudLatencyMs": 1, "latencyMs": {}} for name in stations],
    }
    yield "apiVersion: edgewatt.dev/v1alpha1\nkind: PlacementPlan\nmetadata: {name: a}\nspec:\n"
    yield from (f"  {key}: {json.dumps(value)}\n" for key, value in spec.items())
    yield f"  forecast:\n    start: '{STAMPS[0]}'\n    demand:\n"
    for station, model in pairs(series):
        yield f"    - {{baseStation: {station}, model: {model}, requests: {figures(len(TIMES))}}}\n"


FORECAST = ("forecast", "--values=counts", "-o", "json")
EVENTS = ("forecast", "--values=events", "-o", "json")
LAYOUTS = {
    "long": (long, FORECAST),
    "wide": (wide, FORECAST),
    "json": (query_range, FORECAST),
    "azure": (azure, FORECAST),
    "log": (log, EVENTS),
    "json-log": (json_log, (*EVENTS, "--model-column=path")),
    "manifest": (manifest, ("validate",)),
}


def measure(layout, series, file):
    """The file's MB, and the process's CPU seconds and peak MiB."""
    write, command = LAYOUTS[layout]
    with file.open("w") as out:
        out.writelines(write(series))
    usage = timed(*command, file)
    return file.stat().st_size / 1e6, usage.cpu_seconds, usage.peak_mib


def main():
    random.seed(0)
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=list(LAYOUTS))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for layout in parser.parse_args().layouts:
            runs = [measure(layout, n, Path(folder, "file")) for n in (1, SERIES, 10 * SERIES)]
            size, seconds, memory = zip(*runs, strict=True)
            row = [layout, f"{size[1]:.1f}, {size[2]:.0f}"]
            for (idle, usual, large), digits in ((seconds, 2), (memory, 0)):
                ratio = (large - idle) / (usual - idle) if usual > idle else math.nan
                row += [f"{usual:.{digits}f}, {large:.{digits}f}", f"{ratio:.1f}"]
            rows.append(row)
    print_table(["Layout", "File MB", "CPU seconds", "Ratio", "Peak MiB", "Ratio"], rows)


if __name__ == "__main__":
    main()

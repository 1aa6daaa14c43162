"""What a column's header, or a series' labels, say of the figures under it."""

import re
from collections.abc import Mapping, Sequence

from edgewatt.errors import InputError
from edgewatt.forecast.files.options import Options

# Each role's names, the likeliest first, in lower case and with nothing between the words.
_NAMES = {
    "time": "time timestamp datetime starttime start ts t epoch epochseconds epochms unixtime "
    "unixtimestamp timeutc timestamputc localtime timems timestampms slotstart intervalstart "
    "date seconds second minutes minute hours hour slot",
    "station": "basestation station basestationname basestationid stationname stationid "
    "bs site cell",
    "model": "model modelname modelid function service",
    "series": "series metric legend",
    "value": "requests requestcount numrequests request count invocations calls hits rps qps rpm "
    "reqs requestrate rate requestspersecond requestspersec requestss requestssec "
    "requestsperminute requestsmin demand value",
}
_TIME_UNITS = {"s": 1, "sec": 1, "second": 1, "ms": 0.001, "min": 60, "minute": 60}
_TIME_UNITS |= {"h": 3600, "hour": 3600}
_ASIDE = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")
_LABEL = re.compile(r"""([A-Za-z_]\w*)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|([^,;\s}]+))""")
_SEPARATORS = (r" [-\u2013:|/] ", r" ?[|;,] ?", r" ?: ?", r" ?/ ?", "__", " ", r"\.", "_")
_PERIODS = (
    (1.0, r"\b(i?rate|[rq]ps|reqps|per ?sec(ond)?)\b|/ ?s(ec|econd)?$|/s\b"),
    (60.0, r"\b(rpm|per ?min(ute)?)\b|/ ?min(ute)?\b"),
    (3600.0, r"\bper ?hour\b|/ ?h(our|r)?$"),
)
COUNT = 0.0  # the period of figures that are not rates


def key(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold())


def find(role: str, headers: Sequence[str], options: Options) -> int | None:
    """Which of `headers` has `role`."""
    named = options.columns.get(role)
    whole = [key(header) for header in headers]
    bare = [key(_ASIDE.sub("", header)) for header in headers]  # `time (UTC)` is `time`
    for name in [key(named)] if named else _NAMES[role].split():
        for keys in (whole, bare):
            if name in keys:
                return keys.index(name)
    return None


def require_named(headers: Sequence[str], name: str, options: Options) -> None:
    for role in options.columns.keys() & {"time", "value"}:
        if find(role, headers, options) is None:
            wanted, found = options.columns[role], ", ".join(headers[:12])
            raise InputError(f"{name}: --{role}-column {wanted!r} is not among {found}")


def names_time(header: str, options: Options) -> bool:
    return find("time", [header], options) is not None


def is_azure(headers: Sequence[str]) -> bool:
    return "hashfunction" in map(key, headers[:6])


def time_unit(header: str, options: Options) -> float | None:
    """The seconds that a column of elapsed time counts in."""
    last = "".join(re.findall(r"[a-z]+", header.casefold())[-1:])
    if last == "slot":
        return options.step_seconds or options.slot_seconds
    return _TIME_UNITS.get(last) or _TIME_UNITS.get(last.removesuffix("s"))


def period(header: str, *, names_series: bool) -> float | None:
    """The seconds that a rate is per, or COUNT, or None where the header does not say.

    A series may be called anything, so there only a PromQL function or a unit in brackets counts.
    """
    if re.search(r"\bincrease ?\(", header):
        return COUNT
    if re.search(r"\bi?rate ?\(", header):
        return None if re.search(r"\* ?\d|\d ?\*", header) else 1.0
    if names_series:
        header = aside[1] if (aside := _ASIDE.search(header)) else ""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[_()\[\]]", " ", header).casefold().strip()
    for seconds, pattern in reversed(_PERIODS):
        if re.search(pattern, words):
            return seconds
    return COUNT if re.search(r"request|count|invocations|calls|hits", words) else None


def labels_in(header: str) -> dict[str, str]:
    """The labels of `name{a="x", b="y"}`, as Grafana heads a series that has no legend."""
    labels = {m[1]: m[2] or m[3] or m[4] or "" for m in _LABEL.finditer(header)}
    if labels and (metric := re.match(r"([\w:]+)\{", header)):
        labels["__name__"] = metric[1]
    return labels


def pair_in_labels(labels: Mapping[str, str], options: Options) -> tuple[str, str]:
    """The base station and the model; either may be empty."""
    if labels.get("__name__", "").endswith("_total") and options.values is None:
        raise InputError(
            f"{labels['__name__']} is a counter, which only ever rises; export its rate() or "
            "increase(), or give --values if this is one of those"
        )
    names = list(labels)
    station, model = (find(role, names, options) for role in ("station", "model"))
    return (
        "" if station is None else labels[names[station]].strip(),
        "" if model is None else labels[names[model]].strip(),
    )


def pairs_in_legends(
    legends: Sequence[str], options: Options, *, has_station: bool, has_model: bool
) -> list[tuple[str, str]]:
    """The base station and the model that each series' name stands for; either may be empty."""
    if options.legend:
        return [_match_legend(legend, options.legend) for legend in legends]
    labelled = [labels_in(legend) for legend in legends]
    if all(labelled):
        return [pair_in_labels(labels, options) for labels in labelled]
    names = [
        legend if period(legend, names_series=True) is None else _ASIDE.sub("", legend)
        for legend in legends
    ]
    if has_model:
        return [("" if has_station else name, "") for name in names]
    # Dots and underscores are also found inside names, so they part only what forms a grid.
    for separator in () if has_station else _SEPARATORS:
        parts = [re.split(separator, name) for name in names]
        if all(len(part) == 2 and all(part) for part in parts):
            sides = [len(set(side)) for side in zip(*parts, strict=True)]
            if separator in _SEPARATORS[:-2] or 1 < min(sides) <= max(sides) < len(names):
                options.note(
                    f"{names[0]!r} is read as base station {parts[0][0]!r} and model "
                    f"{parts[0][1]!r}; --legend says otherwise"
                )
                return [(station, model) for station, model in parts]
    return [("", name) for name in names]


def _match_legend(legend: str, template: str) -> tuple[str, str]:
    pieces = re.split(r"\{+ ?(station|model) ?\}+", template)
    roles = pieces[1::2]
    if not roles or len(set(roles)) < len(roles):
        raise InputError(f"--legend {template!r} must hold {{station}}, {{model}} or both, once")
    if not (match := re.fullmatch("(.+?)".join(map(re.escape, pieces[::2])), legend)):
        raise InputError(f"the series {legend!r} does not match --legend {template!r}")
    found = dict(zip(roles, match.groups(), strict=True))
    return found.get("station", "").strip(), found.get("model", "").strip()

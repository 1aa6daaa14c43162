"""Tables of demand: long, wide, and with the times across the top.

They differ only in where a sample's time, series and figure are found.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from edgewatt.errors import InputError
from edgewatt.forecast.files import headers
from edgewatt.forecast.files.numbers import MISSING
from edgewatt.forecast.files.options import Options
from edgewatt.forecast.files.samples import Cells, Distinct, Pair, Samples
from edgewatt.forecast.files.table import Row, Table, tidy
from edgewatt.forecast.files.times import looks_like_time, parse_times

_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?|average|mean", re.I)
_NOT_A_SERIES = re.compile(rf"|unnamed: \d+|index|#|notes?|comments?|{_TOTAL.pattern}", re.I)


def read_table(table: Table, options: Options) -> Samples:
    header = table.header
    headers.require_named(header, table.name, options)
    named = {role: headers.find(role, header, options) for role in ("station", "model", "series")}
    keys = {role: column for role, column in named.items() if column is not None}
    if "station" in keys and "model" in keys:
        keys.pop("series", None)
    if stamps := [n for n, cell in enumerate(header) if looks_like_time(cell)]:
        return _read_times_across(table, stamps, keys or {"series": 0}, options)

    time_columns = _time_columns(header, options)
    others = [
        n
        for n, cell in enumerate(header)
        if n not in (*time_columns, *keys.values()) and not _NOT_A_SERIES.fullmatch(cell)
    ]
    if not others:
        raise InputError(f"{table.name}: no column of requests beside {', '.join(header)}")
    value = headers.find("value", [header[n] for n in others], options)
    complete = len(keys) == 2 or "series" in keys
    if value is None and complete and len(others) > 1:
        raise InputError(
            f"{table.name}: any of {', '.join(header[n] for n in others[:12])} may hold the "
            "requests; say which with --value-column"
        )
    long = value is not None or complete
    columns = [others[value or 0]] if long else _without_remarks(table, others, options)
    _refuse_twins(table, [*time_columns, *keys.values(), *columns])
    if long and len(keys) < 2 and (unused := [header[n] for n in others if n not in columns]):
        options.note(f"{', '.join(unused[:6])}: not read; see --station-column and --model-column")

    cells, groups, width = Cells(table, options), Distinct[tuple[str, ...]](), len(columns)
    for line, row, group in _grouped_rows(table, keys, groups, time_columns[0], options):
        time = cells.time_texts[" ".join([row[n] for n in time_columns])]
        series = range(group * width, (group + 1) * width)
        cells.add(line, series, [time] * width, [row[n] for n in columns])

    names = [header[n] for n in columns]
    legends = [("", "")] if long else _pairs_in(names, keys, options)
    pairs = [
        (station or own_station, model or own_model)
        for station, model in _group_pairs(groups, keys, options)
        for own_station, own_model in legends
    ]
    periods = {headers.period(name, names_series=not long) for name in names}
    unit = headers.time_unit(header[time_columns[0]], options)
    period = periods.pop() if len(periods) == 1 else None
    return cells.finish(pairs, period, partial(parse_times, options=options, unit=unit))


def _read_times_across(
    table: Table, columns: list[int], keys: dict[str, int], options: Options
) -> Samples:
    cells, groups = Cells(table, options), Distinct[tuple[str, ...]]()
    times = [cells.time_texts[table.header[n]] for n in columns]
    for line, row, group in _grouped_rows(table, keys, groups, min(keys.values()), options):
        cells.add(line, [group] * len(columns), times, [row[n] for n in columns])
    pairs = _group_pairs(groups, keys, options)
    return cells.finish(pairs, None, partial(parse_times, options=options))


def _time_columns(header: Sequence[str], options: Options) -> list[int]:
    time = headers.find("time", header, options) or 0
    lower = [cell.casefold() for cell in header]
    return [lower.index("date"), time] if lower[time] == "time" and "date" in lower else [time]


def _without_remarks(table: Table, columns: list[int], options: Options) -> list[int]:
    """The columns that are not plain words, as far as the first rows tell."""
    rows = [row for _, row in islice(table.rows(), 50)]
    kept = []
    for column in columns:
        cells = {tidy(row[column]).casefold() for row in rows} - MISSING
        if cells and not any(map(str.isdigit, "".join(cells))):
            options.note(f"{table.header[column]}: not read, as it holds no numbers")
        else:
            kept.append(column)
    return kept or columns


def _refuse_twins(table: Table, columns: list[int]) -> None:
    counts = Counter(table.header)
    if twins := [
        table.header[n] for n in columns if table.header[n] and counts[table.header[n]] > 1
    ]:
        raise InputError(f"{table.name}, line {table.header_line}: two columns are {twins[0]!r}")


def _grouped_rows(
    table: Table,
    keys: dict[str, int],
    groups: Distinct[tuple[str, ...]],
    lead: int,
    options: Options,
) -> Iterator[tuple[*Row, int]]:
    """Rows of data, each with the number that `groups` gives its station, model or series."""
    as_written: dict[tuple[str, ...], int] = {}
    columns = list(keys.values())
    for line, row in table.rows():
        if not row[lead][:1].isdigit() and _is_aside(row, lead):
            options.note(f"{table.name}, line {line}: left out, as it is a total or a note")
            continue
        written = tuple([row[n] for n in columns])
        if (group := as_written.get(written)) is None:
            names = tuple(map(tidy, written))
            if "" in names:
                empty = table.header[columns[names.index("")]]
                raise InputError(f"{table.name}, line {line}: the cell for {empty} is empty")
            group = as_written[written] = groups[names]
        yield line, row, group


def _is_aside(row: list[str], lead: int) -> bool:
    filled = [cell for cell in map(tidy, row) if cell]
    if len(filled) == 1 and row[0].strip():
        return len(row) > 1 and not looks_like_time(filled[0])
    return bool(filled) and bool(_TOTAL.fullmatch(tidy(row[lead]) or filled[0]))


def _group_pairs(
    groups: Distinct[tuple[str, ...]], keys: dict[str, int], options: Options
) -> list[Pair]:
    rows = [dict(zip(keys, names, strict=True)) for names in groups]
    legends = [("", "")] * len(rows)
    if "series" in keys:
        legends = _pairs_in([row["series"] for row in rows], keys, options)
    return [
        (row.get("station", station), row.get("model", model))
        for row, (station, model) in zip(rows, legends, strict=True)
    ]


def _pairs_in(legends: list[str], keys: dict[str, int], options: Options) -> list[Pair]:
    return headers.pairs_in_legends(
        legends,
        options,
        has_station="station" in keys or options.station is not None,
        has_model="model" in keys or options.model is not None,
    )

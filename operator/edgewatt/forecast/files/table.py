"""Find the table in a CSV file: its delimiter, its header and its rows."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from unicodedata import normalize

from edgewatt.errors import InputError
from edgewatt.forecast.files.headers import is_azure, names_time
from edgewatt.forecast.files.options import Options
from edgewatt.forecast.files.times import looks_like_time

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 60  # rows

Row = tuple[int, list[str]]  # its line, and its cells


@dataclass(frozen=True)
class Table:
    name: str
    text: str
    delimiter: str
    header: list[str]
    header_line: int

    def rows(self) -> Iterator[Row]:
        """The rows under the header, each as wide as it. Cells are as written: see `tidy`."""
        width, first = len(self.header), self.header[0]
        for line, cells in _rows(self.text, self.delimiter, self.name):
            if line <= self.header_line or cells[0].startswith("#"):
                continue
            if cells[0].strip() == first and list(map(tidy, cells)) == self.header:
                continue  # files were joined, header and all
            if len(cells) != width:
                if any(map(tidy, cells[width:])):
                    raise InputError(
                        f"{self.name}, line {line}: {len(cells)} cells under a header of {width}; "
                        f"a cell that holds {self.delimiter!r} must be in quotes"
                    )
                cells = cells[:width] + [""] * (width - len(cells))
            yield line, cells


def tidy(cell: str) -> str:
    """Without stray spaces, and without the `="..."` or `'` that keep a spreadsheet's hands off."""
    cell = " ".join(normalize("NFKC", cell).replace("\u200b", "").split())
    if cell[:1] in ("=", "'", '"') and (match := re.fullmatch(r"=?\"([^\"]*)\"|'([^']*)'?", cell)):
        return (match[1] or match[2] or "").strip()
    return cell


def find_table(text: str, name: str, options: Options) -> Table:
    declared = re.match(r"\s*\"?sep=(.)", text, re.I)
    candidates = []
    for delimiter in declared[1] if declared else _DELIMITERS:
        head = []
        try:
            for line, cells in islice(_rows(text, delimiter, name), _HEADER_WITHIN):
                head.append((line, list(map(tidy, cells))))
        except InputError:
            pass  # the wrong delimiter, or a fault that reading the rows will report
        for (line, cells), (_, below) in zip(head, [*head[1:], (0, [])], strict=False):
            if rank := _header_rank(cells, below, options):
                candidates.append((rank, sum(map(bool, cells)), -line, delimiter, cells))
            if sum(map(bool, cells)) > 2 and looks_like_time(cells[0]):
                break
    if not candidates:
        cause = "no header row that names a time column" if text.strip() else "the file is empty"
        raise InputError(
            f"{name}: {cause}; expected columns such as time, baseStation, model, requests "
            "(--time-column names another)"
        )
    *_, negated_line, delimiter, header = max(candidates)
    return Table(name, text, delimiter, header, -negated_line)


def _header_rank(cells: list[str], below: list[str], options: Options) -> int:
    """How much a row looks like the header, and not like a title or a note above it."""
    if sum(map(bool, cells)) < 2:
        return 0
    if is_azure(cells):
        return 4
    stamps = sum(map(looks_like_time, cells[:8]))
    if not stamps and any(names_time(cell, options) for cell in cells):
        return 3
    if stamps > 1 and not looks_like_time(cells[0]) and looks_like_time(cells[-1]):
        return 2  # times run across the top
    return int(not stamps and not cells[-1][:1].isdigit() and any(map(looks_like_time, below[:1])))


def _rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}; is a quote left open?") from None

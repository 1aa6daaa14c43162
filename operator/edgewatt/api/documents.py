"""YAML and JSON to and from plain data, with the meaning that kubectl gives them.

PyYAML only parses here. Its constructor is too slow for a forecast, keeps the last of two equal
keys, puts no limit on aliases, and reads `1e3` and `1:30` otherwise than Kubernetes does.
"""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import yaml

from edgewatt.errors import InputError

MAX_DEPTH = 100
MAX_ALIASED_VALUES = 2_000_000

_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_Dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_STRING_TAGS = ("!", "tag:yaml.org,2002:str", "tag:yaml.org,2002:binary")
_SERIES_TAG = "!edgewatt-series"
_SERIES = re.compile(r"\[[0-9][0-9., \n]{30,}\]")
_INTEGER = re.compile(r"[-+]?(0x[0-9a-fA-F]{1,16}|0o?[0-7]{1,22}|0b[01]{1,64}|0|[1-9][0-9]{0,18})")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_WORDS: dict[str, Any] = {
    spelling: value
    for words, value in (
        (("", "~", "null"), None),
        (("true", "yes", "on", "y"), True),
        (("false", "no", "off", "n"), False),
        ((".inf", "+.inf"), float("inf")),
        (("-.inf",), float("-inf")),
        ((".nan",), float("nan")),
    )
    for word in words
    for spelling in (word, word.title(), word.upper())
}


def parse_documents(text: str, name: str) -> list[Any]:
    """Every document that is not empty."""
    if text.lstrip()[:1] in ("{", "["):
        # What is not sound JSON may be YAML, whose parser also says on which line a fault is.
        with suppress(ValueError, RecursionError):
            return list(_json_documents(text))
    with suppress(yaml.YAMLError, _Misplaced):
        return _parse_with_series_lifted(text)
    try:
        return _Builder(text, []).documents()
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{name}, {_explain(error, text)}") from None
    except yaml.reader.ReaderError as error:
        line = text.encode()[: error.position].count(b"\n") + 1
        raise InputError(f"{name}, line {line}: {error.reason}") from None


def format_documents(documents: Sequence[Any]) -> str:
    """YAML with each list of numbers on one line. JSON writes those, since it is far quicker."""
    series: list[str] = []
    marker = f"series-{os.urandom(8).hex()}"

    def string(dumper: yaml.SafeDumper, text: str) -> yaml.Node:
        style = "|" if "\n" in text else None if _plain_scalar(text) is text else "'"
        return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)

    def sequence(dumper: yaml.SafeDumper, items: list[Any]) -> yaml.Node:
        if items and set(map(type, items)) <= {int, float}:
            series.append(json.dumps(items))
            return dumper.represent_str(marker)
        return dumper.represent_list(items)

    dumper: Any = type("Dumper", (_Dumper,), {"ignore_aliases": lambda *_: True})
    dumper.add_representer(str, string)
    dumper.add_representer(list, sequence)
    text: str = yaml.dump_all(documents, Dumper=dumper, sort_keys=False, width=1 << 20)
    in_order = iter(series)
    return re.sub(marker, lambda _: next(in_order), text)


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    message = f"line {line + 1}: {error.problem}"
    if error.context and error.context_mark:
        message += f" ({error.context} that begins on line {error.context_mark.line + 1})"
    content = "".join(text.split("\n", line + 1)[line : line + 1])
    if re.match(r" *\t", content):
        message += "; YAML is indented with spaces, not tabs"
    if content.startswith("```"):
        message += "; remove the ``` lines that Markdown puts around it"
    if "\xa0" in text:
        first = text.count("\n", 0, text.index("\xa0")) + 1
        message += f"; line {first} has a no-break space, which YAML does not take for a space"
    return message


def _json_documents(text: str) -> Iterator[Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(mapping := dict(pairs)) < len(pairs):
            raise ValueError("duplicate key")
        return mapping

    decoder = json.JSONDecoder(object_pairs_hook=unique, parse_float=_number)
    position, content = 0, re.compile(r"\S")
    while start := content.search(text, position):
        document, position = decoder.raw_decode(text, start.start())
        yield document


class _Misplaced(Exception):
    """What looked like a series was part of a string or a comment."""


def _parse_with_series_lifted(text: str) -> list[Any]:
    """Hand long lists of numbers, the bulk of a manifest, to the far quicker JSON parser."""
    series: list[list[Any]] = []

    def lift(match: re.Match[str]) -> str:
        try:
            series.append(json.loads(match[0], parse_float=_number))
        except ValueError:
            return match[0]
        return f"{_SERIES_TAG} []"

    if _SERIES_TAG in text:
        raise _Misplaced
    builder = _Builder(_SERIES.sub(lift, text), series)
    documents = builder.documents()
    if builder.series:
        raise _Misplaced
    return documents


class _Builder:
    """Builds data from the parser's events, and counts what aliases would expand to."""

    def __init__(self, text: str, series: list[list[Any]]) -> None:
        self.series = series[::-1]
        self._next: Any = _Parser(text).get_event
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0
        self._aliased = 0

    def documents(self) -> list[Any]:
        found = []
        while not isinstance(event := self._next(), yaml.StreamEndEvent):
            if isinstance(event, yaml.DocumentStartEvent):
                self._anchors.clear()
                found.append(self._value(self._next(), 0))
        return [document for document in found if document is not None]

    def _value(self, event: Any, depth: int) -> Any:
        kind, before = type(event), self._values
        if kind is yaml.AliasEvent:
            return self._alias(event)
        self._values += 1
        if kind is yaml.ScalarEvent:
            self._values += len(event.value) // 16
            is_string = event.tag in _STRING_TAGS if event.tag else event.style
            value = event.value if is_string else _plain_scalar(event.value)
        elif depth > MAX_DEPTH:
            raise _fault(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        elif kind is yaml.MappingStartEvent:
            value = self._mapping(depth + 1)
        else:
            value = self._sequence(event, depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before)
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _fault(event, f"*{event.anchor} refers to no finished anchor")
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise _fault(event, f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values")
        return value

    def _sequence(self, start: Any, depth: int) -> list[Any]:
        items = self.series.pop() if start.tag == _SERIES_TAG and self.series else []
        self._values += len(items)
        while type(event := self._next()) is not yaml.SequenceEndEvent:
            items.append(self._value(event, depth))
        return items

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while type(event := self._next()) is not yaml.MappingEndEvent:
            key = self._value(event, depth)
            if key is None or isinstance(key, list | dict):
                raise _fault(event, "a key must be a string")
            key = key if isinstance(key, str) else json.dumps(key)
            value = self._value(self._next(), depth)
            if key == "<<":
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise _fault(event, "only mappings can be merged with <<")
                    merged = source | merged
            elif key in own:
                raise _fault(event, f"the key {key!r} is given twice")
            else:
                own[key] = value
        return merged | own if merged else own


def _fault(event: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)


def _plain_scalar(text: str) -> Any:
    if text in _WORDS:
        return _WORDS[text]
    if text[0] not in "0123456789+-.":
        return text
    digits = text.replace("_", "")
    if _INTEGER.fullmatch(digits):
        return int(digits, 8 if re.match(r"[-+]?0[0-7]", digits) else 0)
    return _number(digits) if _FLOAT.fullmatch(digits) else text


def _number(text: str) -> float:
    """`2.0` is an integer to Kubernetes."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value

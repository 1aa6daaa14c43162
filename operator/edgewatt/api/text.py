"""Bytes into text. Every reader comes through here, so all accept the same files."""

import codecs
import io
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from itertools import chain
from pathlib import Path

from edgewatt.errors import InputError

MIB = 1 << 20
BLOCK_BYTES = 4 * MIB

_LONGEST_LINE = 128 * MIB

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What Windows and its spreadsheets save in, around the world.
_CODE_PAGES = (*(f"cp{page}" for page in range(1250, 1258)), "gbk", "cp932", "cp949", "cp950")
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
}


def display_name(path: str) -> str:
    return "standard input" if path == "-" else path


def read_text(path: str, limit: int, encoding: str | None = None) -> str:
    """A file of at most `limit` characters, or standard input for `-`, with `\\n` line ends."""
    return joined(read_blocks(path, encoding), display_name(path), limit)


def read_blocks(path: str, encoding: str | None = None) -> Iterator[str]:
    """The same in blocks, for a file of any size. Only a line longer than a block is cut."""
    name = display_name(path)
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as stream:
            chunks = iter(partial(stream.read, BLOCK_BYTES), b"")
            yield from _cleaned(_at_line_ends(_decoded(chunks, name, encoding)), name)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None


def joined(blocks: Iterable[str], name: str, limit: int) -> str:
    kept, size = [], 0
    for block in blocks:
        kept.append(block)
        if (size := size + len(block)) > limit:
            raise InputError(f"{name}: larger than the limit of {limit // MIB} MiB")
    return "".join(kept)


def lines_of(blocks: Iterable[str], name: str) -> Iterator[str]:
    """Each with its line end, but perhaps the last."""
    rest = ""
    for block in blocks:
        whole, end, rest = (rest + block).rpartition("\n")
        yield from io.StringIO(whole + end)
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{name}: a line is over the limit of {_LONGEST_LINE // MIB} MiB")
    if rest:
        yield rest


def _decoded(chunks: Iterator[bytes], name: str, encoding: str | None) -> Iterator[str]:
    first, offset = next(chunks, b""), 0
    for magic, what in _NOT_TEXT.items():
        if first.startswith(magic):
            raise InputError(f"{name}: this is {what}")
    encoding = _marked_encoding(first) or encoding
    try:
        "a".encode(encoding or "utf-8")  # codecs such as hex exist, but are not for text
    except (LookupError, UnicodeError):
        raise InputError(f"unknown encoding {encoding!r}") from None
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    for chunk in chain([first], chunks, [b""]):
        pending = decoder.getstate()[0]
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            if encoding:
                at = offset - len(pending) + getattr(error, "start", 0)
                raise InputError(f"{name}: byte {at} is not valid {encoding}") from None
            decoder = codecs.getincrementaldecoder(_code_page(pending + chunk, name))("replace")
            text = decoder.decode(pending + chunk, final=not chunk)
        offset += len(chunk)
        yield text


def _at_line_ends(texts: Iterator[str]) -> Iterator[str]:
    """It reads one text ahead, so that a small file is one block."""
    held = next(texts, "")
    for text in filter(None, texts):
        cut = held.rfind("\n") + 1 or held.rstrip("\r").rfind("\r") + 1 or len(held.rstrip("\r"))
        yield held[: cut or None]
        held = held[cut or len(held) :] + text
    yield held.rstrip("\x1a\0")  # a DOS end-of-file, or padding


def _cleaned(blocks: Iterator[str], name: str) -> Iterator[str]:
    line = 1
    for block in blocks:
        text = block.replace("\ufeff", "")  # files joined with `cat` keep their inner marks
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise InputError(f"{name}, line {line}: a NUL byte; is this a text file?")
        if "\x1b" in text:  # saved from a terminal, colours and all
            text = re.sub(r"\x1b\[[0-9;]*m", "", text)
        text = re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
        line += text.count("\n")
        yield text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: every other byte of mostly ASCII text is zero.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes, name: str) -> str:
    """A file does not say which legacy code page it is in, so the choice is always reported."""
    import logging

    from charset_normalizer import from_bytes

    if b"\0" in data:
        raise InputError(f"{name}: this is not a text file")
    as_utf8 = data.decode(errors="replace")
    strays = as_utf8.count("\ufffd")
    words = b" ".join(re.findall(rb"\w{0,12}[\x80-\xff][\w\x80-\xff ]*", data)[:2000])
    # Lone accents among ASCII give a detector too little to go on; other scripts come in runs.
    encoding = "cp1252"
    if len(re.findall(r"[^\0-\x7f]", as_utf8)) > 3 * strays:
        encoding = "utf-8"
    elif re.search(rb"[\x80-\xff]{3}", words):
        best = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
        encoding = best.encoding if best else encoding
    logging.getLogger(__name__).warning("%s: not sound UTF-8; read as %s", name, encoding)
    return encoding

"""Bytes into text. Every reader comes through here, so all accept the same files."""

import codecs
import re
import sys
from contextlib import nullcontext
from pathlib import Path

from edgewatt.errors import InputError

MIB = 1 << 20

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
    """A file of at most `limit` bytes, or standard input for `-`, with `\\n` line ends."""
    name = display_name(path)
    too_large = InputError(f"{name}: larger than the limit of {limit // MIB} MiB")
    data = bytearray()
    try:
        if path != "-" and Path(path).stat().st_size > limit:
            raise too_large
        with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as stream:
            while len(data) <= limit and (chunk := stream.read(MIB)):
                data += chunk
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    if len(data) > limit:
        raise too_large
    return decode(bytes(data), name, encoding)


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{name}: this is {what}")
    encoding = _marked_encoding(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name}: byte {error.start} is not valid {encoding}") from None
        text = _decode_code_page(data, name)
    # Files joined with `cat` or `copy` keep inner marks, and end with a DOS end-of-file.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, line {line}: a NUL byte; is this a text file?")
    if "\x1b" in text:  # saved from a terminal, colours and all
        text = re.sub(r"\x1b\[[0-9;]*m", "", text)
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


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


def _decode_code_page(data: bytes, name: str) -> str:
    """A file does not say which legacy code page it is in, so the choice is always reported."""
    import logging

    from charset_normalizer import from_bytes

    if b"\0" in data:
        raise InputError(f"{name}: this is not a text file")
    head = data[: 4 * MIB]
    as_utf8 = head.decode(errors="replace")
    strays = as_utf8.count("\ufffd")
    words = b" ".join(re.findall(rb"\w{0,12}[\x80-\xff][\w\x80-\xff ]*", head[:MIB])[:2000])
    # Lone accents among ASCII give a detector too little to go on; other scripts come in runs.
    encoding = "cp1252"
    if len(re.findall(r"[^\0-\x7f]", as_utf8)) > 3 * strays:
        encoding = "utf-8"
    elif re.search(rb"[\x80-\xff]{3}", words):
        best = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
        encoding = best.encoding if best else encoding
    logging.getLogger(__name__).warning("%s: not sound UTF-8; read as %s", name, encoding)
    return data.decode(encoding, errors="replace")

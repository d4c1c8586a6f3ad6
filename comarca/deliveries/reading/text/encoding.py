"""Opens a text file, gzipped or not, in the encoding that it has."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from comarca.deliveries.limits import MOST_LINE_BYTES
from comarca.deliveries.reading.archives import require_modest
from comarca.errors import InputError

GZIP = b"\x1f\x8b"
UTF8, WINDOWS = "utf-8-sig", "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, UTF8),
)
_BLOCK = 1 << 20
_LETTER_IN_UTF8 = re.compile(rb"[\xc3-\xc5][\x80-\xbf]")


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == GZIP


def require_modest_gzip(path: Path, name: str) -> None:
    """Its trailer has the size only modulo 4 GB and of the last member, so it is unpacked once."""
    if is_gzipped(path):
        with open_bytes(path) as stream:
            while stream.read(_BLOCK):
                require_modest(stream.tell(), path.stat().st_size, name)


def open_bytes(path: Path) -> IO[bytes]:
    return cast(IO[bytes], gzip.open(path)) if is_gzipped(path) else path.open("rb")


def marked_encoding(path: Path) -> str | None:
    """What a byte-order mark says, or the zero bytes of UTF-16 without one."""
    with open_bytes(path) as stream:
        start = stream.read(200)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def unmarked_encoding(path: Path, name: str, role: str) -> str:
    """UTF-8 if the whole file is that, else Windows' Western code page."""
    decoder, is_utf8, has_utf8_letters = codecs.getincrementaldecoder("utf-8")(), True, False
    with open_bytes(path) as stream:
        while True:
            block = stream.read(_BLOCK)
            has_utf8_letters |= bool(not block.isascii() and _LETTER_IN_UTF8.search(block))
            try:
                decoder.decode(block if is_utf8 else b"", final=is_utf8 and not block)
            except UnicodeDecodeError:
                is_utf8 = False
            if not block:
                break
    if not is_utf8 and has_utf8_letters:
        raise InputError(
            f"{name} is partly UTF-8 and partly not. Save all of it as UTF-8, or, if it is in "
            f"another encoding, set `encoding` in [{role}]."
        )
    return UTF8 if is_utf8 else WINDOWS


def lines_of(path: Path, name: str, encoding: str, errors: str = "strict") -> Iterator[str]:
    """With any line ending, and never more than the limit in memory."""
    with io.TextIOWrapper(open_bytes(path), encoding, errors, newline="") as stream:
        for number, line in enumerate(iter(lambda: stream.readline(MOST_LINE_BYTES), ""), 1):
            if len(line) >= MOST_LINE_BYTES:
                raise InputError(
                    f"{name}, line {number}: longer than the limit of {MOST_LINE_BYTES:,} "
                    "characters. Check that the file is a table, with one row on each line."
                )
            if "\0" in line:
                raise InputError(
                    f"{name}, line {number}: bytes that are not text. The file is damaged, or in "
                    "a format that cannot be read. Deliver it as CSV, Parquet or Excel."
                )
            yield line


def tail_of(path: Path, size: int) -> bytes:
    """At least the last `size` bytes."""
    with open_bytes(path) as stream:
        if not is_gzipped(path):
            stream.seek(max(0, path.stat().st_size - size))
        tail = b""
        while block := stream.read(_BLOCK):
            tail = tail[-size:] + block
    return tail

"""Users' files as bytes and as text: compressed or not, in the encodings that people save."""

import codecs
import gzip
import io
import os
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from drccp_ir.errors import InputError

MAX_BYTES = 2**30
Note = Callable[[str], None]
_BLOCK = 2**24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the path of a file, got {type(value).__name__}")
    return Path(value)


def require_size(path: Path, size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(
            f"{path}: it holds more than {max_bytes:,} bytes uncompressed. Raise max_bytes (--max-bytes) to read it."
        )


def is_standard_input(path: Path) -> bool:
    return str(path) == "-" and not path.exists()


def _open(path: Path, max_bytes: int) -> io.BufferedReader:
    if not is_standard_input(path):
        require_size(path, path.stat().st_size, max_bytes)
        return open(path, "rb")
    if sys.stdin is None or not hasattr(sys.stdin, "buffer") or sys.stdin.isatty():
        raise InputError("'-' means standard input, but nothing is piped in")
    try:  # a reader of our own holds no lock that Python needs at exit, should the time limit cut it off
        return open(sys.stdin.fileno(), "rb", closefd=False)
    except io.UnsupportedOperation:
        return io.BufferedReader(sys.stdin.buffer)  # type: ignore[arg-type]


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The file's content, unpacked if it is gzip. Reading stops as soon as that is too large."""
    try:
        with _open(path, max_bytes) as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            blocks, size = [], 0
            while block := stream.read(_BLOCK):
                blocks.append(block)
                require_size(path, size := size + len(block), max_bytes)
            return b"".join(blocks)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: its gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def decode(path: Path, content: bytes) -> str:
    """The text, with every kind of line end as a newline."""
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    head = content[:1000]
    if not encodings and head.count(0) > len(head) / 4:  # UTF-16 with no mark
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "cp932"]:
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
            return text.lstrip("\ufeff").removesuffix("\x1a")  # a doubled mark, and DOS's end of file
    raise InputError(f"{path}: it is not text in UTF-8, UTF-16, Windows-1252 or Shift-JIS")


def read_text(path: Path, max_bytes: int) -> str:
    return decode(path, read_bytes(path, max_bytes))


def quoted(text: str) -> str:
    """Text from a file, short and harmless enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")

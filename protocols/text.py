"""Reads a text file in whichever encoding a lab's PC saved it."""

import codecs
from pathlib import Path

from rigd.protocols.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's content, or an InputError that says why not."""
    try:
        if (size := path.stat().st_size) > limit:
            raise InputError(f"{path}: {size / 1e6:.0f} MB is more than the limit of {limit / 1e6:.0f} MB")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def decode(data: bytes, source: str) -> str:
    """By byte-order mark, else UTF-8, else the Western Windows code page."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1] or ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError(f"{source}: not text in a known encoding; save it as UTF-8")

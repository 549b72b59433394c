"""Refuse a small file that would unpack into an enormous one, before memory is spent on it."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable
from typing import Any

from delayformula.errors import DataError

_ALWAYS = 2**29  # judged: bytes, which any file may unpack to
_MOST_TIMES = 50  # judged: beyond that, this many times its size. Real tables pack about tenfold
_CHUNK = 2**24  # judged for speed
_PACKED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
MOST_CELLS = 50_000_000  # judged: of one sheet, empty ones included


def check_unpacked(size: int, packed: int, remedy: str = "unpack it yourself") -> None:
    """Both are in bytes."""
    if size > (limit := max(_ALWAYS, _MOST_TIMES * packed)):
        raise DataError(
            f"The file has {packed:,} bytes, but would unpack to more than {limit:,}. "
            "That is beyond the limit of "
            f"{_ALWAYS // 2**20} MiB or {_MOST_TIMES} times its size. If it is sound, {remedy}."
        )


def unpacked(raw: bytes) -> bytes:
    """From gzip, bzip2 or xz. Past the size that is always allowed it only counts, to save memory."""
    opener = next((each for signature, each in _PACKED.items() if re.match(signature, raw)), None)
    if opener is None:
        return raw
    chunks, size = list[bytes](), 0
    with opener(io.BytesIO(raw)) as file:
        while chunk := file.read(_CHUNK):
            size += len(chunk)
            check_unpacked(size, len(raw))
            chunks = [*chunks, chunk] if size <= _ALWAYS else []
    return b"".join(chunks) if size <= _ALWAYS else bytes(opener(io.BytesIO(raw)).read())

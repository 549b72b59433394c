"""Decode the bytes of a text file, whatever it was saved with."""

from __future__ import annotations

import codecs
import re

from ..errors import DataError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_LATIN_PAGES = ["cp1252", "mac_roman", "cp850", "cp1250"]  # in order of preference
_PUNCTUATION = "\xa0’‘“”–—°€£ºª"


def _oddities(text: str) -> int:
    """How many characters outside ASCII are neither usual punctuation nor a letter of the right case."""
    odd = 0
    for match in re.finditer(r"[^\x00-\x7f]", text):
        before = text[match.start() - 1]
        char = match[0]
        after = text[match.end() : match.end() + 1]
        if char in _PUNCTUATION:
            odd += before.isalpha() and after.isalpha() and char not in "\xa0’–"
        else:
            odd += not char.isalpha() or char in "ƒˆµ" or (char.isupper() and before.islower())
    return odd


def _guess_code_page(raw: bytes) -> str:
    sample = b"\n" + b"\n".join(line for line in raw[:2_000_000].splitlines() if not line.isascii())[:20_000]
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if 2 * in_runs > len(re.findall(rb"[\x80-\xff]", sample)):  # whole words, so not a Latin script
        import charset_normalizer

        best = charset_normalizer.from_bytes(sample).best()
        if best is not None:
            return best.encoding
    return min(_LATIN_PAGES, key=lambda page: _oddities(sample.decode(page, "replace")))


def to_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The same text in UTF-8, and the name of the code page if it had to be guessed."""
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head, guess = raw[:400], None
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    if encoding is None:
        if raw.isascii():
            return raw, None
        try:
            raw.decode()
        except UnicodeDecodeError as error:
            text = raw[:2_000_000].decode(errors="replace")
            if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > 2 * text.count("\ufffd") + 1:
                line = raw.count(b"\n", 0, error.start) + 1
                raise DataError(
                    f"The file is UTF-8 except for a stray byte on line {line}. "
                    "Retype that line, or pass encoding=."
                ) from None
            encoding = guess = _guess_code_page(raw)
        else:
            return raw, None
    try:
        return raw.decode(encoding).lstrip("\ufeff").encode(), guess
    except (UnicodeError, LookupError) as error:
        raise DataError(
            f"The file cannot be read as {encoding} ({error}). "
            "Name its encoding with encoding=, or save it again as UTF-8."
        ) from None

"""Decode a text file. A legacy code page is guessed by how well its reading of the words fits one language.

A table may hold only three place names outside ASCII. That is too few for the usual detectors, which
need prose, so each reading is scored letter by letter, and a close call is put to the user.
"""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from delayformula.errors import DataError, listing

from ..triangle.remarks import pointing

_WESTERN = (
    "éèàçêôîâûëïùüœ",
    "äöüß",
    "áéíóúñü",
    "ãáéíóçêâõôúà",
    "àèéìòù",
    "äåöé",
    "æøåé",
    "àèéíòóúçïü",
    "áéíóúýðþæö",
)
_CENTRAL = ("łóęąśżćńź", "áíéěýřčšžůúňťď", "áéöőóüíúű", "ăâîşţ", "čšžćđ", "áíéýčšžľúôňťäó")
# judged: for each page: how unusual it is, in nats; and its languages' letters outside ASCII, the commonest
# first.
_LATIN = {
    "cp1252": (0, _WESTERN),
    "cp1254": (2, ("ıüşçğöâî",)),
    "cp1250": (2, _CENTRAL),
    "mac_roman": (3, _WESTERN),
    "cp850": (3, _WESTERN),
    "cp1257": (4, ("ėšųįžūąčę", "āēīšūžņļķčģ", "äõüöšž")),
    "iso8859_2": (4, _CENTRAL),
    "cp852": (5, _CENTRAL),
}
_CYRILLIC = "аоеинрсктвлмуьдпгябыічзйхшжцюфщєїъэёґ"
# judged
_SCRIPTS = {
    "cp1251": (2, _CYRILLIC),
    "cp1253": (3, "αοιτνερκσλςημπίάυέδόήθγωύχώβφξζψϊ"),
    "cp1256": (3, "اليمنورةبدسعهتقحجفكشصطأخزضغإثىذظئءآؤپچگکژ"),
    "cp1255": (3, "יוהלרתמאבשנעדחקםפכןסצגטזךףץ"),
    "cp874": (3, "านรอเงกม่ีัยล้วสทิดบตหคุพชะขปแจไูีใึโื์ำ็ธภศญณผซถษฉฐฝฟฎฏฑฒฬฮฤ๊๋ฯๆ"),
    "koi8_r": (5, _CYRILLIC),
    "cp866": (5, _CYRILLIC),
}
# judged: for each page: the narrower standard inside it, the first bytes of its everyday characters, and
# their cost.
_EAST_ASIAN = {
    "gb18030": ("gb2312", range(0xB0, 0xD8), 7.5),
    "cp950": ("big5", range(0xA4, 0xC7), 7.9),
    "cp932": ("shift_jis", (0x82, 0x83, *range(0x88, 0x99)), 7.3),
    "cp949": ("euc_kr", range(0xB0, 0xC9), 6.5),
    "euc_jp": ("euc_jp", (0xA4, 0xA5, *range(0xB0, 0xD0)), 8.0),
}
_PUNCTUATION = "\xa0’‘“”–—…°€£ºª«»·（）、，。・　"
# judged: in nats: a plain letter, one from another language, a wrong case or neighbour.
_ASCII, _FOREIGN, _ODD = (3.0, 12.0, 8.0)
_SURE = 3.0  # judged: nats, by which the best reading of another script must lead
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


class Decoding(NamedTuple):
    """The sample under one page."""

    cost: float
    page: str
    text: str


def _by_rank(letters: str, char: str) -> float:
    rank = letters.find("ı" if char == "İ" else char.lower())
    return _FOREIGN + _ODD * (not char.isalpha()) if rank < 0 else 1 + math.log(rank + 2)


def _by_level(standard: str, everyday: Sequence[int], cost: float, char: str) -> float:
    first = char.encode(standard, "replace")[0]
    return cost if first in everyday else cost + (5 if first > 127 and char.isalpha() else _FOREIGN)


def _cost(text: str, of_letter: Callable[[str], float], is_latin: bool) -> float:
    """Minus the log probability, roughly."""
    total = _ASCII * len(re.findall(r"[\x00-\x7f]", text))
    for match in re.finditer(r"[^\x00-\x7f]", text):
        before, char, after = text[match.start() - 1], match[0], text[match.end() : match.end() + 1]
        if char in _PUNCTUATION:
            total += 5 + _FOREIGN * (after.isalpha() and char not in "\xa0’‘“«–（）、，・　")
            continue
        total += of_letter(char) + _ODD * (char.isupper() and before.islower())
        if is_latin:  # accents seldom come in runs
            total += 3 * (not before.isascii()) + 2 * (char.islower() and not before.isalpha())
        else:
            total += _ODD * any(each.isascii() and each.isalpha() for each in (before, after))
            total += char.islower() and not before.isalpha()
    return total


def _readings(sample: bytes) -> list[Decoding]:
    ways = [
        (page, rarity, partial(_by_rank, letters))
        for page, (rarity, alphabets) in _LATIN.items()
        for letters in alphabets
    ]
    ways += [(page, rarity, partial(_by_rank, letters)) for page, (rarity, letters) in _SCRIPTS.items()]
    ways += [(page, 2, partial(_by_level, *levels)) for page, levels in _EAST_ASIAN.items()]
    found = []
    for page, rarity, of_letter in ways:
        try:
            text = sample.decode(page)
        except UnicodeError:
            continue
        found.append(Decoding(rarity + _cost(text, of_letter, page in _LATIN), page, text))
    return sorted(found, key=lambda reading: reading.cost)


def guess_code_page(raw: bytes) -> tuple[str, str]:
    """The likeliest page, and a caution that shows its reading."""
    first = re.search(rb"[\x80-\xff]", raw)
    start = raw.rfind(b"\n", 0, first.start() if first else 0) + 1
    # These bytes are never the second half of a character.
    words = dict.fromkeys(
        re.split(rb"[\x00-\x2f;]+", raw[start : start + 2_000_000])[
            : -1 if len(raw) > start + 2_000_000 else None
        ]
    )
    best, *others = _readings(b" " + b" ".join([word for word in words if not word.isascii()][:300]))
    rival = next((each for each in others if each.text != best.text), None)

    def shown(reading: Decoding) -> str:
        return f"{reading.page} gives {listing(map(repr, reading.text.split(' ')[1:4]))}"

    is_close = rival is not None and rival.cost - best.cost < _SURE
    if rival and is_close and best.page not in _LATIN:
        raise DataError(
            f"The file is not UTF-8, and its code page cannot be told: {shown(best)}, and {shown(rival)}. "
            f"Pass the right one, such as encoding={best.page!r}."
        )
    also = f", and {shown(rival)}" if rival and is_close else ""
    return (
        best.page,
        pointing(
            f"The file is not UTF-8, so it was read as {best.page}. If that is wrong, pass encoding=",
            f": {shown(best)}{also}",
        ),
    )


def to_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The same text in UTF-8, and a caution if the code page had to be guessed."""
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head, caution = raw[:400], None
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
            encoding, caution = guess_code_page(raw)
        else:
            return raw, None
    try:
        return raw.decode(encoding).lstrip("\ufeff").encode(), caution
    except (UnicodeError, LookupError) as error:
        raise DataError(
            f"The file cannot be read as {encoding} ({error}). "
            "Name its encoding with encoding=, or save it again as UTF-8."
        ) from None

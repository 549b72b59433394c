"""Keep the password in a database's address out of every message and file."""

from __future__ import annotations

import re
from urllib.parse import unquote_plus

# As a path, an address has one slash after its scheme, or a backslash. A password may hold any character.
_BEFORE_HOST = re.compile(r"([A-Za-z][\w+]+:[/\\]{1,2}[^:/\\\s]*:)((?:(?!': ).)*)(?=@)")
_AS_OPTION = re.compile(r"(?i)((?:password|passwd|pwd|secret|token)\w*(?:=|%3D))(\{.*?\}|[^&;\s'\"]+)")


def is_address(source: object) -> bool:
    """Whether it is a URL, and not a path."""
    return isinstance(source, str) and re.match(r"[A-Za-z][\w+]+://", source) is not None


def without_passwords(text: str) -> str:
    """With stars in place of each."""
    for pattern in (_BEFORE_HOST, _AS_OPTION):
        text = pattern.sub(r"\1***", text)
    return text


def passwords_in(address: str) -> list[str]:
    """Each as it is written and as it is sent, longest first. In ODBC, an encoded ";" ends one."""
    found = [match[2] for pattern in (_BEFORE_HOST, _AS_OPTION) for match in pattern.finditer(address)]
    found += [re.split("%3[Bb]", each)[0] for each in found]
    return sorted({form for each in found for form in (each, unquote_plus(each)) if form}, key=len)[::-1]

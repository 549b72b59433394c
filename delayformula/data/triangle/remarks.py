"""Notes and warnings about a table, and how much of each may be written to a file.

On the screen, a remark may name rows and quote any cell. A file gets only the wording that was declared fit
for it, so a remark that declares none gives nothing away.
"""

from __future__ import annotations

from collections.abc import Iterable

_WITHHELD = "A remark that may quote the table is left out here. Read the table again to see it."


class Remark(str):
    """Text whose `public` wording names no row, and nothing from a column that is not used."""

    public: str

    def __new__(cls, text: str, public: str | None = None) -> Remark:
        remark = super().__new__(cls, text)
        remark.public = text if public is None else public
        return remark


def pointing(before: str, where: str, after: str = ".") -> Remark:
    """A remark whose middle part, which points at rows or quotes cells, is for the screen alone."""
    return Remark(f"{before}{where}{after}", f"{before}{after}")


def for_files(remarks: Iterable[str]) -> tuple[Remark, ...]:
    """Their public wording."""
    texts = (each.public if isinstance(each, Remark) else _WITHHELD for each in remarks)
    return tuple(map(Remark, dict.fromkeys(texts)))

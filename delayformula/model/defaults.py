"""The formulas that a triangle gets when the user gives none. They depend on its shape alone."""

from __future__ import annotations

from ..data.triangle import Triangle


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() else f"`{name}`"


def group_of(data: Triangle) -> str | None:
    """The grouping that tells all of a triangle's groups apart, if there is more than one."""
    return ":".join(map(quoted, data.by)) if len(data._groups) > 1 else None


def default_formulas(data: Triangle, delays: int, family: str) -> tuple[str, ...]:
    """One rule for every disease, from the step, the number of dates and the groups."""
    dates, group = len(data._cells), group_of(data)
    by = f", by={group}, shared=True" if group else ""
    total, delay = [], [f"psi(d, {group}, pool=True)" if group else "psi(d)"]
    if group:
        total.append(f"(1|{group})")
    if dates > 4:
        total += ["s(t)", f"rw(t{by})"]
        delay += [f"rw(t{by})", "(1|report_t)"]
    if data.step == "day" and data._calendar.dated and dates > 7:
        total += ["cc(dow)"]
        delay += ["cc(dow)", "cc(report_dow)"]
    formulas = [f"y ~ {' + '.join(total) or 1}", f"delay ~ {' + '.join(delay)}"]
    each = f"(1|{group})" if group else "1"
    formulas += [f"theta ~ {each}"]
    if family == "gdm":
        formulas += [f"phi ~ {each}" + " + s(d, k=4)" * (min(delays, dates) > 3)]
    return tuple(formulas)

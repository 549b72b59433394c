"""The formulas that a triangle gets when the user gives none. They depend on its shape alone."""

from __future__ import annotations

from ..data.triangle import Triangle

_LONG = 260  # dates; beyond this, a coefficient for every date costs more than it gives
_RECENT = 104


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() else f"`{name}`"


def group_of(data: Triangle) -> str | None:
    """The grouping that tells all of a triangle's groups apart, if there is more than one."""
    return ":".join(map(quoted, data.by)) if len(data._groups) > 1 else None


def default_formulas(data: Triangle, delays: int, family: str) -> tuple[str, ...]:
    """One rule for every disease. docs/model.md gives the reason for each term."""
    dates, group = len(data._cells), group_of(data)
    level = f"(1|{group})" if group else "1"
    by = f", by={group}, shared=True" if group else ""
    total = [level] if group else []
    delay = [f"psi(d, {group}, pool=True)" if group else "psi(d)"]
    if dates > _LONG:
        old, k = dates - _RECENT, min(dates // 8, 150)
        t, report_t = (f"I(({name} - {old}) * ({name} > {old}))" for name in ("t", "report_t"))
        total += [f"s(t{by}, k={k})", f"rw({t}{by})"]
        delay += [f"s(t, k={k // 3})", f"rw({t})", f"(1|{report_t})"]
    elif dates > 4:
        total += ["s(t)", f"rw(t{by})"]
        delay += ["rw(t)", "(1|report_t)"]
    if dates > 4:
        knots = f", k={min(dates // 16, 30)}" if dates > _LONG else ""
        drifts = [group] * bool(group) + ["d_band"] * (delays > 1)
        delay += [f"s(t, by={name}, pool=False, shared=True{knots})" for name in drifts]
    if data.step == "day" and data._calendar.dated and dates > 7:
        total += ["cc(dow)"]
        delay += ["cc(dow)", "cc(report_dow)"]
    formulas = [f"y ~ {' + '.join(total) or 1}", f"delay ~ {' + '.join(delay)}", f"theta ~ {level}"]
    if family == "gdm":
        formulas.append(f"phi ~ {level}" + " + s(d, k=4)" * (min(delays, dates) > 3))
    return tuple(formulas)

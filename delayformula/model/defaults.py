"""The formulas that a triangle gets when the user gives none. They depend on its shape and size."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from delayformula.data.triangle.cells import Cells

from .definition import Definition
from .leading.leader import WHOLE
from .likelihood.families.registry import FAMILIES

VARIANTS = {"flexible": "survivor", "steady": "hazard", "smooth": "survivor"}  # with the link of each
# The names of priors that earlier releases' defaults had where today's may not.
RETIRED = re.compile(r"I\(\((report_)?t *-|\.ar\(d\)|psi\(d\)\.(meanlog|sdlog)")
_SHORT = 4  # dates; too few for any term in time
_LONG = 260  # dates; beyond this, a coefficient for every date costs more than it gives
_RECENT = 104
_GROUP_DETAIL = 40  # coefficients for each group's own walk; θ takes what is finer
_ODD_DAYS = 28  # dates; an older odd day has little left to bend
_MANY_DELAYS = 14
_FIXING = 25  # cases in complete rows, for each delay; so many fix its step to within a fifth
_UNRESOLVED = 6  # dates; by then, a sudden change in reporting has shown in the counts


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() else f"`{name}`"


def group_of(data: Cells) -> str | None:
    """The grouping that tells all of a triangle's groups apart, if there is more than one."""
    return ":".join(map(quoted, data.by)) if len(data.groups) > 1 else None


class Terms(NamedTuple):
    """The default terms for one triangle, by what they are for. Any list may be empty."""

    left: str  # of the total
    groups: list[str]  # of the total: each group's level
    slope: list[str]  # it carries growth on
    walk: list[str]  # it follows every turn
    curve: list[str]  # in place of those two, it follows only slow turns
    calendar: list[str]  # weekdays, holidays, Christmas and the lengths of months
    ahead: list[str]  # leading series and the forecaster, which only the first model needs
    baseline: list[str]  # of the delay
    changes: list[str]  # every way in which reporting may change
    drift: list[str]  # in place of those, one slow change
    schedule: list[str]  # weekdays and holidays of reporting
    theta: list[str]
    phi: list[str]
    phi_curve: list[str]  # within the bands of delays


def _last(dates: int, steps: int = 1) -> str:
    """In a long series, the option that keeps a walk to its latest stretch, counted in `steps` of dates."""
    return f", last={-(-_RECENT // steps)}" * (dates > _LONG)


def _changes(dates: int, group: str | None, has_week: bool, has_bands: bool) -> list[str]:
    """By reference date, by report date, by group and by band of delays."""
    is_long, apart = dates > _LONG, "pool=False, shared=True"
    knots = f", k={min(dates // 16, 30)}" * is_long
    return [
        *[f"s(t, k={min(dates // 24, 50)})"] * is_long,
        f"rw(t{_last(dates)})",
        f"shock(t, last={_UNRESOLVED})",
        f"ar(report_t{_last(dates)})" if is_long else "(1|report_t)",
        f"shock(report_t, last={_ODD_DAYS})",
        *[f"s(t, by={group}, {apart}{knots})"] * bool(group),
        *[f"s(t, by=d_band, {apart}{knots})"] * (has_bands and (is_long or not has_week)),
        *[f"rw(I(report_t // 7){_last(dates, 7)}, by=d_band, {apart})"] * (has_bands and has_week),
    ]


def _baseline_terms(data: Cells, delays: int, group: str | None, is_known: bool) -> list[str]:
    if group:
        return [f"psi(d, {group}, pool=True)"]
    is_rich = np.nansum(data.final()) >= _FIXING * delays
    if (
        is_known
        or delays <= _MANY_DELAYS
        or data.calendar.part_steps
        or (is_rich and data.missed.mean() < 0.5)
    ):
        return ["psi(d)"]
    # Few cases, or few snapshots, cannot fix dozens of free steps, so those lean on a smooth curve.
    return ['psi(d, dist="lognormal")', "(1|d_band)" if is_rich else "ar(d)"]


def _has_seen_christmas(data: Cells) -> bool:
    """In weekly data: the whole of one, with a settled week on each side of it."""
    shares = data.calendar.christmas(range(data.first + 1, data.latest - data.max_delay))
    return data.step == "week" and round(7 * shares.sum()) >= 9


def default_terms(data: Cells, delays: int, definition: Definition) -> Terms:
    """One rule for every disease. docs/model.md gives the reason for each term."""
    dates, group, family = data.dates, group_of(data), definition.family
    has_holidays, is_part = definition.holidays is not None, WHOLE in definition.others
    has_time, is_long, has_bands = dates > _SHORT, dates > _LONG, delays > 1
    has_weekdays = data.step == "day" and data.calendar.dated and dates > 7
    # If reports come on one day of the week, the delay tells both weekdays.
    has_reports = not data.reports.is_single  # one snapshot shows no change in reporting
    has_week = has_weekdays and has_reports and len(data.reports.closed_weekdays) < 6
    by = f", by={group}, shared=True" if group else ""
    detail = f", group_k={_GROUP_DETAIL}" if group and dates > _GROUP_DETAIL + 1 else ""
    stiff = [f"s(t{by}, k={min(dates // 8, 150)}, damp=0)"] * is_long
    level = f"(1|{group})" if group else "1"
    return Terms(
        left="share" if is_part else "y",
        groups=[level] * bool(group),
        slope=["s(t, damp=0.7)"] * (has_time and not is_long),
        walk=stiff + [f"rw(t{_last(dates)}{by}{detail})"] * has_time,
        curve=stiff or [f"s(t{by}, k={min(max(dates // 5, 5), 20)}, damp=0.7)"] * has_time,
        calendar=[
            *["cc(dow)"] * has_weekdays,
            *["holiday"] * has_holidays,
            *["christmas"] * (_has_seen_christmas(data) and not has_holidays),
            *["offset(log(days_in_month / 30))"] * (data.step == "month" and data.calendar.dated),
        ]
        * (not is_part),  # the whole has those already
        ahead=[*(f"follow({quoted(name)})" for name in definition.others), "ahead()"] * (not is_part),
        baseline=_baseline_terms(data, delays, group, definition.delay_prior is not None),
        changes=_changes(dates, group, has_week, has_bands) * (has_time and has_reports),
        drift=["s(t)"] * (has_time and has_reports),
        schedule=[
            *["cc(dow)", f"cc(report_dow{', by=d_band, shared=True' * has_bands})"] * has_week,
            *["report_holiday"] * (has_holidays and has_reports),
        ],
        theta=["Inf" if FAMILIES[family].is_poisson else level],
        phi=([level] + ["(1|d_band)"] * (has_bands and has_reports)) * FAMILIES[family].has_delay_dispersion,
        phi_curve=["s(d, k=4)"] * (min(delays, dates) > 3 and has_reports),
    )


def default_formulas(terms: Terms, variant: str) -> tuple[str, ...]:
    """The flexible model has every term for the delay. The others assume more, and so err in other ways."""
    total, changes, phi = {
        "flexible": (terms.slope + terms.walk, terms.changes, terms.phi_curve),
        "steady": (terms.walk, [], []),
        "smooth": (terms.curve, terms.drift, []),
    }[variant]
    sides = {
        terms.left: terms.groups + total + terms.calendar + terms.ahead * (variant == "flexible"),
        "delay": terms.baseline + changes + terms.schedule,
        "theta": terms.theta,
    }
    return as_formulas(sides | ({"phi": terms.phi + phi} if terms.phi else {}))


def as_formulas(terms: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """From the terms of each left side."""
    return tuple(f"{left} ~ {' + '.join(right) or 1}" for left, right in terms.items())


def withdrawal_formulas(data: Cells) -> dict[str, str]:
    """For a model that has withdrawals, and no formula for them."""
    group = group_of(data)
    terms = " + ".join(["(1|d_band)"] * (data.max_delay > 1) + [f"(1|{group})"] * bool(group)) or "1"
    return {name: f"{name} ~ {terms}" for name in ("withdrawn", "withdrawn_phi")}


def missing_formulas(data: Cells) -> dict[str, str]:
    """For a model that has missing reference dates, and no formula for them."""
    group, walk = group_of(data), f"rw(t{f', last={_RECENT}' * (data.dates > _RECENT)})"
    terms = [walk] * (data.dates > _SHORT) + [f"(1|{group})"] * bool(group)
    return {"missing": f"missing ~ {' + '.join(terms) or 1}", "missing_phi": "missing_phi ~ 1"}


def usual_window(max_delay: int) -> int:
    """Dates further back than this cost time and say little about the present."""
    return max(_RECENT, 3 * max_delay)

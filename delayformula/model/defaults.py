"""The formulas that a triangle gets when the user gives none. They depend on its shape and size."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from delayformula.data.triangle.cells import Cells
from delayformula.language.formula.editing import Written, formula_of, intercepts, term
from delayformula.language.terms.registry import unshadowed

from .definition import Definition
from .leading.leader import WHOLE
from .likelihood.families.family import Family

VARIANTS = {"flexible": "survivor", "steady": "hazard", "smooth": "survivor"}  # with the link of each
# The names of priors that earlier releases' defaults had where today's may not.
RETIRED = re.compile(
    r"I\(\((report_)?t *-|\.ar\(d\)|psi\(d\)\.(meanlog|sdlog)|\(1\|report_t\)|shock\(report_t|delay\.rw\(t\)"
)
NEWCOMERS = "phi.s(t).sd", "phi.(1|report_t).sd"  # and those that share a short name with one that they had
SHORT = 4  # judged: dates; too few for any term in time
_LONG = 260  # judged: dates; beyond this, a coefficient for every date costs more than it gives
RECENT = 104  # judged: dates; two years of weeks
_DAMPING = 0.7  # judged: of a spline's slope after now, each step
_GROUP_DETAIL = 40  # judged: coefficients for each group's own walk; θ takes what is finer
# judged: the dates for each knot of a spline, and the most knots.
_KNOTS = {"smooth trend": (5, 20), "long trend": (8, 150), "own delay": (16, 30), "long delay": (24, 50)}
_FEWEST_KNOTS = 5  # judged
# judged: the sd of a report date's effect. Odd days would make a learned one large, and then a slow month
# would be as easy to believe as a slow day. They are noise instead, which phi takes.
_USUAL_SPEED = 0.15
_ODD_STEPS = 28  # judged: an older odd step has little left to bend
# judged: labels of a column, with which it has levels and curves of its own. They tie the groups together, so
# the cost grows with their cube.
_MOST_LEVELS, _MOST_CURVES = 200, 20
_MANY_DELAYS = 14  # judged: beyond so many, free steps need rich data
_FIXING = 25  # derived: cases in complete rows, for each delay; so many fix its step to within a fifth
_UNRESOLVED = 6  # judged: dates; by then, a sudden change in reporting has shown in the counts


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() else f"`{name}`"


def group_of(data: Cells) -> str | None:
    """The grouping that tells all of a triangle's groups apart, if there is more than one."""
    return ":".join(map(quoted, data.by)) if len(data.groups) > 1 else None


def main_effects(data: Cells, most: int) -> list[str]:
    """The group columns that several groups share, if they are crossed or nested and have so few labels."""
    sizes = (len({*labels}) for labels in zip(*data.groups, strict=True))
    return [
        quoted(name)
        for name, size in zip(data.by, sizes, strict=True)
        if 1 < size < len(data.groups) and size <= most
    ]


def _knots(dates: int, spline: str) -> int:
    spacing, most = _KNOTS[spline]
    return min(max(dates // spacing, _FEWEST_KNOTS), most)


def recent(dates: int, longest: int = _LONG, steps: int = 1) -> int | None:
    """In a long series, the `last` that keeps a walk to its latest stretch, counted in `steps` of dates."""
    return -(-RECENT // steps) if dates > longest else None


def of_groups(data: Cells) -> list[Written]:
    """Each group's level, if there are several, around those of its columns."""
    return (
        [*map(intercepts, main_effects(data, _MOST_LEVELS)), intercepts(group)]
        if (group := group_of(data))
        else []
    )


class _Shape(NamedTuple):
    """What the defaults ask of the data and of the options."""

    data: Cells
    definition: Definition
    delays: int  # that are modelled one by one

    @property
    def has_weekdays(self) -> bool:
        return self.data.step == "day" and self.data.calendar.dated and self.data.dates > 7

    @property
    def has_reports(self) -> bool:
        """One snapshot shows no change in reporting."""
        return not self.data.reports.is_single

    @property
    def has_week(self) -> bool:
        """Of reporting. If reports come on one day of the week, the delay tells both weekdays."""
        return self.has_weekdays and self.has_reports and len(self.data.reports.closed_weekdays) < 6

    @property
    def has_seen_christmas(self) -> bool:
        """In weekly data: the whole of one, with a settled week on each side of it."""
        data = self.data
        shares = data.calendar.christmas(range(data.first + 1, data.latest - data.max_delay))
        return data.step == "week" and round(7 * shares.sum()) >= 9


def _trend(data: Cells, variant: str, has_forecaster: bool) -> Iterator[Written]:
    """A spline is damped only where it makes the forecast itself."""
    dates, group = data.dates, group_of(data)
    by = {"by": group, "shared": True} if group else {}
    if dates > _LONG:
        yield term("s", "t", **by, k=_knots(dates, "long trend"), damp=None if has_forecaster else 0)
    elif variant == "flexible":  # it carries growth on
        yield term("s", "t", damp=None if has_forecaster else _DAMPING)
    elif variant == "smooth":  # it follows only slow turns
        yield term("s", "t", **by, k=_knots(dates, "smooth trend"), damp=_DAMPING)
    if variant != "smooth":  # it follows every turn
        detail = _GROUP_DETAIL if group and dates > _GROUP_DETAIL + 1 else None
        yield term("rw", "t", last=recent(dates), **by, group_k=detail)


def _total(shape: _Shape) -> Iterator[Written]:
    data, definition, _ = shape
    is_count = WHOLE not in definition.others
    has_forecaster = is_count and definition.variant == "flexible"  # only the first model needs one
    yield from of_groups(data)
    if data.dates > SHORT:
        yield from _trend(data, definition.variant, has_forecaster)
    if shape.has_weekdays:
        yield term("cc", "dow")
    if definition.holidays is not None:
        yield Written("holiday")
    elif shape.has_seen_christmas:
        yield Written("christmas")
    if is_count and data.step == "month" and data.calendar.dated:
        yield term("offset", "log(days_in_month / 30)")
    if has_forecaster:
        yield from (term("follow", quoted(name)) for name in definition.others)
        yield term("ahead")


def _baseline(shape: _Shape) -> list[Written]:
    data, definition, delays = shape
    if group := group_of(data):
        return [term("psi", "d", each, pool=True) for each in (*main_effects(data, _MOST_CURVES), group)]
    is_rich = np.nansum(data.final()) >= _FIXING * delays
    is_fixed = definition.delay_prior is not None or (is_rich and data.missed.mean() < 0.5)
    if is_fixed or delays <= _MANY_DELAYS or data.calendar.part_steps:
        return [term("psi", "d")]
    # Few cases, or few snapshots, cannot fix dozens of free steps, so those lean on a smooth curve.
    return [term("psi", "d", dist='"lognormal"'), intercepts("d_band") if is_rich else term("ar", "d")]


def _changes(shape: _Shape) -> Iterator[Written]:
    """Of reporting: by reference date, by report date, by group and by band of delays."""
    dates, group = shape.data.dates, group_of(shape.data)
    is_long, apart = dates > _LONG, {"pool": False, "shared": True}
    knots = _knots(dates, "own delay") if is_long else None
    if is_long:
        yield term("s", "t", k=_knots(dates, "long delay"))
    if shape.delays == 1:  # otherwise each band drifts by itself, which is harder to mistake for cases
        yield term("rw", "t", last=recent(dates))
    yield term("shock", "t", last=_UNRESOLVED)
    yield term("ar", "report_t", last=recent(dates)) if is_long else term("iid", "report_t", sd=_USUAL_SPEED)
    if not shape.has_week:  # the next days make up for an odd one, but an odd week stays odd
        yield term("shock", "report_t", last=_ODD_STEPS)
    if group:
        for each in (*main_effects(shape.data, _MOST_CURVES), group):
            yield term("s", "t", by=each, **apart, k=knots)
    if shape.delays > 1 and (is_long or not shape.has_week):
        yield term("s", "t", by="d_band", **apart, k=knots)
    if shape.delays > 1 and shape.has_week:
        yield term("rw", "I(report_t // 7)", last=recent(dates, steps=7), by="d_band", **apart)


def _delay(shape: _Shape) -> Iterator[Written]:
    data, definition, delays = shape
    yield from _baseline(shape)
    if data.dates > SHORT and shape.has_reports:
        if definition.variant == "flexible":
            yield from _changes(shape)
        elif definition.variant == "smooth":
            yield term("s", "t")
    if shape.has_week:
        yield term("cc", "dow")
        yield term("cc", "report_dow", by="d_band", shared=True) if delays > 1 else term("cc", "report_dow")
    if definition.holidays is not None and shape.has_reports:
        yield Written("report_holiday")


def _phi(shape: _Shape) -> Iterator[Written]:
    yield from of_groups(shape.data) or [Written("1")]
    if shape.delays > 1 and shape.has_reports:
        yield intercepts("d_band")
    if (
        shape.definition.variant == "flexible"
        and min(shape.delays, shape.data.dates) > 3
        and shape.has_reports
    ):
        yield term("s", "d", k=4)
    if shape.definition.variant != "steady" and shape.data.dates > SHORT and shape.has_reports:
        # With one φ for all dates, a noisy stretch is read as low hazards, and so as many cases to come.
        yield term("s", "t")
        if shape.definition.variant == "flexible" and shape.data.dates <= _LONG:
            yield intercepts("report_t")


def default_formulas(data: Cells, delays: int, definition: Definition, family: Family) -> list[str]:
    """One rule for every disease. docs/reference/model.md gives the reason for each term.

    The flexible model has every term for the delay. The others assume more, and so err in other ways.
    """
    shape = _Shape(data, definition, delays)
    sides: dict[str, Iterable[Written]] = {
        "share" if WHOLE in definition.others else "y": _total(shape),
        "delay": _delay(shape),
        "theta": [Written("Inf")] if family.is_poisson else of_groups(data),
    }
    if family.has_delay_dispersion:
        sides["phi"] = _phi(shape)
    return [unshadowed(formula_of(left, terms)) for left, terms in sides.items()]


def usual_window(max_delay: int) -> int:
    """Dates further back than this cost time and say little about the present."""
    return max(RECENT, 3 * max_delay)

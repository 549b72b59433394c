"""The report's charts, each with its title and caption."""

from __future__ import annotations

import numpy as np

from delayformula.results.summaries import RECENT
from delayformula.support.markup import capitalised

from .charts import Chart, figure
from .findings import RATE, SHARE, Findings, Level, Standing

USUAL = "The green band is the usual range for the time of year, and a triangle marks an alert."


def counts(found: Findings, standing: Standing) -> Chart:
    """The estimate, over the counts so far."""
    whose = "" if standing is found.whole else f" for {standing.change.name}"
    meaning = f"The {found.counted} reported so far{whose}, and the estimate of what they will become"
    calendar, horizon = found.posterior.spec.data.calendar, found.brief.horizon
    usual = standing.usual and standing.usual.totals
    return Chart(
        *(calendar, found.first, standing.totals, meaning, horizon, standing.so_far),
        usual=usual,
        alerts=standing.alerts,
        disclosure=found.disclosure,
    )


def counts_title(found: Findings) -> str:
    """Such as "Deaths a day"."""
    step = found.posterior.spec.data.step
    return capitalised(found.counted) + f" a {step}" * (step != "step")


def period_title(found: Findings) -> str:
    """Such as "Deaths in the 7 days to each date"."""
    if found.steps == 1:
        return counts_title(found)
    return f"{capitalised(found.counted)} in the {found.steps} days to each date"


def of_all(found: Findings) -> str:
    data = found.posterior.spec.data
    caption = (
        "Reports arrive late, so the latest counts (grey) are not final. The blue line estimates what each "
        f"will be after {data.calendar.units(data.reports.max_delay)}. It should end within the pale band, "
        "the likely range, 19 times in 20."
    ) + " Beyond the dotted line is a forecast." * bool(found.brief.horizon)
    return figure(
        counts(found, found.whole), counts_title(found), caption + f" {USUAL}" * bool(found.baseline)
    )


def percentages(found: Findings, parts: np.ndarray, wholes: np.ndarray) -> np.ndarray:
    """Of counts as they are shown, since an exact share would give them away."""
    parts, wholes = found.disclosure.shown(parts), found.disclosure.shown(wholes)
    is_known = (wholes > 0) & (parts >= found.disclosure.least)
    return np.where(is_known, 100 * parts / np.maximum(wholes, 1), np.nan)


def of_thresholds(found: Findings, levels: list[Level]) -> str:
    """The totals that some thresholds of one kind are about: as counts, rates or shares."""
    whole, title, totals = found.whole, period_title(found), found.periods(found.whole.totals)
    chart = Chart(
        found.posterior.spec.data.calendar, found.first + found.steps - 1, totals, "", found.brief.horizon
    )
    if levels[0].kind == SHARE and whole.wholes is not None:
        title += ", for each 100 of the whole"
        chart = chart._replace(draws=percentages(found, totals, found.periods(whole.wholes)))
    elif levels[0].kind == RATE:
        title += f", for each {found.brief.per:,.10g} people"
        chart = chart._replace(disclosure=found.disclosure, per_case=whole.per_case)
    else:
        chart = chart._replace(disclosure=found.disclosure)
    rules = {each.label: each.line[found.steps - 1 :] for each in levels}
    return figure(chart._replace(meaning=f"{title}, beside the thresholds", rules=rules), title)


def of_measure(found: Findings, draws: np.ndarray, title: str, around: float | None = None) -> str:
    """The recent dates of something that follows from the estimate."""
    data, recent = found.posterior.spec.data, draws[:, -RECENT:]
    rules = None if around is None else {"": around}
    first = data.latest + 1 - recent.shape[1]
    return figure(Chart(data.calendar, first, recent, title, rules=rules, around=around), title)

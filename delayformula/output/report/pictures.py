"""The report's charts, each with its title and caption."""

from __future__ import annotations

import numpy as np

from delayformula.results.summaries import RECENT
from delayformula.support.markup import capitalised

from .charts import Chart, figure
from .findings import Findings, Standing, rolling_sums


def counts(found: Findings, standing: Standing) -> Chart:
    """The estimate, over the counts so far."""
    whose = "" if standing is found.whole else f" for {standing.change.name}"
    meaning = f"The {found.counted} reported so far{whose}, and the estimate of what they will become"
    calendar, horizon = found.posterior.spec.data.calendar, found.brief.horizon
    return Chart(calendar, found.first, standing.totals, meaning, horizon, standing.so_far)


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
    return figure(counts(found, found.whole), counts_title(found), caption)


def of_thresholds(found: Findings) -> str:
    """The totals that the thresholds are about, as rates if they are rates."""
    whole, title = found.whole, period_title(found)
    title += f", for each {found.brief.per:,.10g} people" * (whole.per_case is not None)
    chart = counts(found, whole)._replace(
        first=found.first + found.steps - 1,
        draws=rolling_sums(whole.totals, found.steps) * (whole.per_case or 1),
        meaning=f"{title}, beside the thresholds",
        bars=None,
        rules={each.label: each.value for each in whole.thresholds},
    )
    return figure(chart, title)


def of_measure(found: Findings, draws: np.ndarray, title: str, around: float | None = None) -> str:
    """The recent dates of something that follows from the estimate."""
    data, recent = found.posterior.spec.data, draws[:, -RECENT:]
    rules = None if around is None else {"": around}
    first = data.latest + 1 - recent.shape[1]
    return figure(Chart(data.calendar, first, recent, title, rules=rules, around=around), title)

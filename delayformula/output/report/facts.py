"""A report as JSON, for programs. schema.json describes it."""

from __future__ import annotations

import json
from importlib import resources
from typing import Any

import numpy as np

from delayformula.data.reading.filters import filter_in
from delayformula.version import __version__

from . import cells
from .attention import points
from .findings import COUNT, RATE, Findings, Standing
from .page import series_name
from .transcript import transcript

FORMAT_VERSION = 1  # derived: the first. It rises only if a field goes or changes its meaning
_NAMES, _LEVELS = ("low", "median", "high"), (0.025, 0.5, 0.975)  # judged: as on the page
Json = dict[str, Any]


def schema() -> str:
    """Of a report's file, and of the front page's."""
    return resources.files(__package__).joinpath("schema.json").read_text("utf-8")


def _number(value: float | None) -> float | None:
    return None if value is None or not np.isfinite(value) else round(float(value), 3)


def _count(found: Findings, value: float) -> float | None:
    return None if found.disclosure.hides(value) else _number(found.disclosure.shown(value))


def _counts(found: Findings, draws: np.ndarray) -> list[Json]:
    """For each column of the draws."""
    quantiles = np.quantile(draws.reshape(len(draws), -1), _LEVELS, axis=0).T
    return [
        {name: _count(found, value) for name, value in zip(_NAMES, each, strict=True)} for each in quantiles
    ]


def _measure(draws: np.ndarray | None) -> Json | None:
    if draws is None or not np.isfinite(draws).all():
        return None
    return {
        name: float(f"{value:.6g}") for name, value in zip(_NAMES, np.quantile(draws, _LEVELS), strict=True)
    }


def _period(found: Findings, last: int, steps: int) -> Json:
    calendar = found.posterior.spec.data.calendar
    days = calendar.first_day(last + 1 - steps), calendar.last_day(last)
    return dict(zip(("period_start", "period_end"), map(calendar.day_text, days), strict=True))


def _alerts(found: Findings, standing: Standing) -> list[Json]:
    if standing.usual is None:
        return []
    alerts, latest = standing.usual.alerts, found.posterior.spec.data.latest
    return [
        _period(found, step, found.steps)
        | {
            name: _count(found, getattr(alerts, name)[step - latest - 1])
            for name in ("reported", "nowcast", "usual", "limit")
        }
        | {"probability": _number(alerts.probability[step - latest - 1])}
        for step in standing.alerts
    ]


def headline(found: Findings, standing: Standing) -> Json:
    """Of the latest period."""
    change, has_trend = standing.change, standing.change.before is not None and not standing.change.is_hidden
    return {
        "name": change.name,
        "labels": dict(standing.labels),
        **_period(found, found.posterior.spec.data.latest, found.steps),
        "reported": _count(found, change.so_far),
        "estimate": _counts(found, change.latest)[0],
        "before": None if change.before is None else _counts(found, change.before)[0],
        "trend": change.trend if has_trend else None,
        "probability_of_rise": _number(change.rising) if has_trend else None,
        "rate": _measure(cells.rates(found, standing)),
        "reproduction_number": _measure(
            None if standing.reproduction is None else standing.reproduction[:, -1]
        ),
        "thresholds": [
            {
                "name": each.label,
                "kind": each.kind,
                "value": each.value,
                "cases": _number(each.cases) if each.kind in (COUNT, RATE) else _count(found, each.cases),
                "probability": _number(each.chance),
                "probability_at_horizon": _number(each.chance_ahead),
            }
            for each in standing.thresholds
        ],
        "usual": standing.usual and _counts(found, cells.usual_draws(found, standing))[0],
        "alerts": _alerts(found, standing),
    }


def _dates(found: Findings, standing: Standing) -> list[Json]:
    calendar, known = found.posterior.spec.data.calendar, len(standing.so_far)
    usual = standing.usual and _counts(found, standing.usual.totals)
    return [
        {
            "reference_date": calendar.text(found.first + i),
            **_period(found, found.first + i, 1),
            "is_forecast": i >= known,
            "reported": _count(found, standing.so_far[i]) if i < known else None,
            "estimate": estimate,
            "usual": usual[i] if usual else None,
        }
        for i, estimate in enumerate(_counts(found, standing.totals))
    ]


def summary(found: Findings, name: str = "") -> Json:
    """What a front page also says of a series."""
    data = found.posterior.spec.data
    return {
        "series": series_name(name, found.counted),
        "counted": found.counted,
        "filter": filter_in(data) or None,
        "step": data.step,
        "max_delay": data.reports.max_delay,
        "reports_up_to": data.calendar.day_text(data.calendar.cut_off(data.latest, data.reports.now)),
        "hide_below": found.disclosure.least or None,
        "per": None if found.brief.population is None else found.brief.per,
        "false_alarms": found.brief.false_alarms if found.baseline else None,
        "attention": [f"{each.heading} {each.text}" for each in points(found)],
        "total": headline(found, found.whole),
    }


def as_json(kind: str, content: Json, page: str) -> str:
    """With what the page says."""
    head = {"format_version": FORMAT_VERSION, "format": f"delayformula {kind}", "release": __version__}
    whole = head | content | {"page": transcript(page)}
    return json.dumps(whole, ensure_ascii=False, allow_nan=False, default=lambda number: number.item()) + "\n"


def report_as_json(found: Findings, page: str, name: str = "", day: str | None = None) -> str:
    """`day` is that of a routine's run."""

    def in_full(standing: Standing) -> Json:
        return headline(found, standing) | {"dates": _dates(found, standing)}

    content = {"day": day} | summary(found, name) | {"total": in_full(found.whole)}
    content["margins"] = [in_full(each) for some in found.margins.values() for each in some]
    content["groups"] = list(map(in_full, found.groups * bool(found.groups[1:])))
    return as_json("report", content, page)

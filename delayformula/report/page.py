"""One self-contained page, for a reader who is not a statistician."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape

import numpy as np
import pandas as pd

from ..figures.fits import nowcast
from ..figures.panels import Panels
from ..figures.rendering import figure_bytes
from ..model.display import as_text
from ..results.overview import diagnostics
from ..results.posterior import Posterior
from ..results.quantities import growth_rate, summary
from ..triangle.account import describe
from ..triangle.cautions import cautions
from ..version import __version__

_STYLE = """
body { font: 17px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white }
body { max-width: 56rem; margin: 2rem auto; padding: 0 1rem }
h1 { line-height: 1.2 }
h2 { margin-top: 2rem }
img { max-width: 100% }
pre { font-size: 13px }
pre, .table { overflow-x: auto }
table { border-collapse: collapse; margin-bottom: 1rem }
th, td { padding: .3rem .9rem; border-bottom: 1px solid #ddd; text-align: right }
tr > :first-child { text-align: left; padding-left: 0 }
.lead { font-size: 1.2rem }
.caution { border-left: 5px solid #d55e00; background: #fdf1e7; padding: .6rem 1rem }
"""


def _image(axes: Panels, description: str) -> str:
    return (
        f'<img alt="{escape(description)}" '
        f'src="data:image/png;base64,{base64.b64encode(figure_bytes(axes, "png")).decode()}">'
    )


def _table(
    first: str, names: Iterable[object], rows: pd.DataFrame, trends: Iterable[str] | None = None
) -> str:
    columns = {
        first: [str(name) for name in names],
        "Reported so far": [f"{value:,}" for value in rows["reported"]],
        "Best estimate": [f"{value:,.0f}" for value in rows["q0.5"]],
        "Likely range": [
            f"{low:,.0f} to {high:,.0f}" for low, high in zip(rows["q0.025"], rows["q0.975"], strict=True)
        ],
        **({} if trends is None else {"Trend": list(trends)}),
    }
    head = "".join(f"<th>{escape(name)}</th>" for name in columns)
    body = "".join(
        f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>"
        for row in zip(*columns.values(), strict=True)
    )
    return f'<div class="table"><table><tr>{head}</tr>{body}</table></div>'


def _trend(probability: float) -> str:
    words = ("very likely falling", "probably falling", "unclear", "probably rising", "very likely rising")
    return words[int(np.searchsorted([0.05, 0.25, 0.75, 0.95], probability))]


def report(posterior: Posterior, horizon: int, target: str) -> str:
    """The page's HTML."""
    data, what = posterior.spec.data, escape(target)
    overall = summary(posterior, horizon=horizon, sum_over=data.by)
    dates = overall["reference_date"].astype(str)
    past = data.dates
    latest = overall.iloc[past - 1]
    now = dates.iloc[past - 1]
    when = f"the {data.step} from {now}" if data.step != "day" and data.calendar.dated else now
    parts = [f"<h1>Nowcast of {what} for {when}</h1>"]
    if posterior.problems:
        parts.append(
            '<p class="caution"><b>The calculation failed some of its checks.</b> Ask an analyst before '
            "relying on these numbers.</p>"
        )
    lead = (
        f"So far <b>{latest['reported']:,}</b> {what} have been reported for {when}. "
        f"Once late reports are in, we expect about <b>{latest['q0.5']:,.0f}</b>, "
        f"and very likely between {latest['q0.025']:,.0f} and {latest['q0.975']:,.0f}."
    )
    if past > 1:
        rising = float(growth_rate(posterior, sum_over=data.by)["probability_of_growth"][-1])
        lead += f" The trend is <b>{_trend(rising)}</b>."
    shown = slice(max(past - min(data.max_delay, 7), 0), None)
    labels = [date + " (forecast)" * (i >= past) for i, date in enumerate(dates)]
    parts += [
        f'<p class="lead">{lead}</p>',
        _image(
            nowcast(posterior, horizon=horizon, total=True),
            "Counts reported so far, and the estimate of what they will become",
        ),
        "<p>Reports arrive late, so the latest counts (grey) always look too low. "
        f"The blue line estimates what each will be after {data.calendar.units(data.max_delay)}, "
        "from how late earlier reports were. The final count should fall within the pale band, the likely "
        "range, 19 times in 20. A sudden change in how cases are reported can mislead the estimate.</p>",
        _table("Date", labels[shown], overall[shown]),
    ]
    if len(data.groups) > 1:
        rows = summary(posterior).tail(len(data.groups))
        trends = None
        if past > 1:
            chances = growth_rate(posterior)["probability_of_growth"][-1]
            trends = [
                _trend(float(chances.sel(dict(zip(data.by, group, strict=True))))) for group in data.groups
            ]
        names = [", ".join(map(str, group)) for group in data.groups]
        parts += [
            f"<h2>By {escape(' and '.join(data.by))}, for {when}</h2>",
            _table(", ".join(data.by), names, rows, trends),
            _image(nowcast(posterior, horizon=horizon), "The same estimate for each group"),
        ]
    if posterior.record is not None:
        parts += ["<h2>How far to trust it</h2>", f"<p>{escape(str(posterior.record))}</p>"]
    problems = [*cautions(data), *posterior.problems]
    parts += ["<h2>For analysts</h2>", *(f'<p class="caution">{escape(text)}</p>' for text in problems)]
    for title, text in (
        ("The data", describe(data)),
        ("The model", as_text(posterior.spec)),
        ("Checks of the fit", diagnostics(posterior).to_string(index=False)),
    ):
        parts.append(f"<details><summary>{title}</summary><pre>{escape(text)}</pre></details>")
    parts.append(
        f"<p><small>Made with delayformula {__version__}, method {posterior.settings.method}.</small></p>"
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><meta name="viewport" '
        'content="width=device-width, initial-scale=1">'
        f"<title>Nowcast for {when}</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )

"""One self-contained page, for a reader who is not a statistician."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib import resources

import numpy as np

from ..markup import capitalised
from ..model.display import as_text
from ..results.overview import diagnostics
from ..results.posterior import Posterior
from ..triangle.account import describe
from ..triangle.cautions import cautions
from ..triangle.minimal import with_public_remarks
from ..version import __version__
from . import pictures, trust, words
from .change import Change, changes, period, standing_out

_MOST_PICTURES = 12  # of groups
_LATEST_DATES = 7
_ESTIMATE = "Best estimate, and likely range"


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A cell's second line is set smaller."""

    def cell(text: str) -> str:
        first, _, second = text.partition("\n")
        return f"<td>{escape(first)}{f'<small>{escape(second)}</small>' * bool(second)}</td>"

    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in heads)
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _estimate(draws: np.ndarray, so_far: float) -> str:
    """The median over its range; or the count itself, if it is final."""
    return (
        f"{draws[0]:,}"
        if np.ptp(draws) == 0
        else f"{words.about(np.median(draws), so_far)}\n{words.limits(draws)}"
    )


def _earlier(posterior: Posterior) -> str:
    return "the week before" if period(posterior) == 7 else f"the {posterior.spec.data.step} before"


def _lead(posterior: Posterior, whole: Change, counted: str, when: str) -> Iterator[str]:
    estimate, earlier = words.about(np.median(whole.latest), whole.so_far), _earlier(posterior)
    sentences = [
        f"We estimate <b>{estimate} {escape(counted)}</b> {when}; {whole.so_far:,} are reported so far."
    ]
    keys = {"Best estimate": estimate, "Likely range": words.limits(whole.latest)}
    if whole.before is not None:
        direction, sure = ("rise", whole.rising) if whole.rising >= whole.falling else ("fall", whole.falling)
        size = "level with" if whole.size == "level" else f"{whole.size} on"
        verb = "shows" if whole.trend.startswith("no") else "is"
        sentences += [
            f"That is {size} {earlier}, which had about {words.about(np.median(whole.before))}.",
            f"The underlying level {verb} <b>{whole.trend}</b>: "
            f"the chance of a {direction} is {words.chance(sure)}.",
        ]
        keys |= {f"Against {earlier}": whole.size, f"Chance of a {direction}": words.chance(sure)}
    cards = "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in keys.items())
    yield f'<p class="lead">{" ".join(sentences)}</p><dl class="key">{cards}</dl>'


def _grouping(posterior: Posterior) -> str:
    return " and ".join(name.replace("_", " ") for name in posterior.spec.data.by)


def _notable(notable: Mapping[str, list[Change]]) -> Iterator[str]:
    yield "<h2>What stands out</h2>"
    for heading, some in notable.items():
        names = [f"{each.name} ({each.size})" for each in some]
        yield f"<p><b>{heading}:</b> {escape(words.series(names, 6))}.</p>"
    if not notable:
        yield "<p>No group is very likely rising, and none clearly differs from the rest.</p>"


def _groups(
    posterior: Posterior,
    groups: list[Change],
    notable: Mapping[str, list[Change]],
    horizon: int,
    counted: str,
) -> Iterator[str]:
    yield f"<h2>By {escape(_grouping(posterior))}</h2>"
    groups = sorted(groups, key=lambda each: -np.median(each.latest))
    heads = capitalised(_grouping(posterior)), _ESTIMATE, f"Against {_earlier(posterior)}"
    rows = [
        (
            f"{each.name}\n{each.so_far:,} so far",
            _estimate(each.latest, each.so_far),
            f"{each.size}\n{each.trend}",
        )
        for each in groups
    ]
    columns = 2 + (groups[0].before is not None)
    yield _table(heads[:columns], [row[:columns] for row in rows])
    names = list(dict.fromkeys(each.name for some in (*notable.values(), groups) for each in some))
    if len(names) > _MOST_PICTURES:
        yield f"<p>Here are {_MOST_PICTURES} of the {len(names):,}: any that stand out, then the largest.</p>"
    images = (pictures.of_group(posterior, horizon, counted, name) for name in names[:_MOST_PICTURES])
    yield f'<div class="groups">{"".join(images)}</div>'


def _dates(posterior: Posterior, horizon: int) -> Iterator[str]:
    data, rows = posterior.spec.data, []
    first = max(data.dates - min(data.max_delay, _LATEST_DATES), 0)
    for date, draws in enumerate(posterior.totals(horizon, first).sum(-1).T, first):
        name = capitalised(words.step(data.calendar, data.first + date).removeprefix("the "))
        so_far = data.so_far[date : date + 1].sum()
        rows.append((name, f"{so_far:,.0f}" if date < data.dates else "forecast", _estimate(draws, so_far)))
    yield f"<h2>{capitalised(data.step)} by {data.step}</h2>"
    yield _table((capitalised(data.step), "Reported so far", _ESTIMATE), rows)


def _for_analysts(posterior: Posterior) -> Iterator[str]:
    data = with_public_remarks(posterior.spec.data)
    yield "<details><summary>For analysts</summary>"
    yield from (
        f'<p class="caution">{escape(text)}</p>'
        for text in (*cautions(data), *posterior.problems, *posterior.surprises)
    )
    for text in (
        describe(data),
        as_text(posterior.spec),
        diagnostics(posterior).to_string(index=False),
        posterior.record,
    ):
        yield f"<pre>{escape(str(text))}</pre>" * bool(text)
    yield "</details>"


def _body(posterior: Posterior, horizon: int, counted: str, when: str) -> Iterator[str]:
    data, (whole, groups) = posterior.spec.data, changes(posterior)
    if posterior.problems:
        yield (
            '<p class="caution"><b>The calculation failed some of its checks.</b> Ask an analyst before '
            "relying on these numbers.</p>"
        )
    if posterior.surprises:
        yield (
            '<p class="caution"><b>This estimate comes with a warning, which is given at the end.</b> Ask an '
            "analyst before relying on these numbers.</p>"
        )
    yield from _lead(posterior, whole, counted, when)
    yield (
        f"<figure>{pictures.of_all(posterior, horizon, counted)}<figcaption>Reports arrive late, so the "
        "latest "
        "counts (grey) are not final. The blue line estimates what each will be after "
        f"{data.calendar.units(data.reports.max_delay)}. It should end within the pale band, the likely "
        "range, 19 times in 20."
        f"{' Beyond the dotted line is a forecast.' * bool(horizon)}</figcaption></figure>"
    )
    notable = standing_out(whole, groups)
    if len(groups) > 1 and whole.before is not None:
        yield from _notable(notable)
    yield "<h2>How far to trust it</h2>"
    yield f"<p>{escape(trust.record(posterior, counted))}</p>"
    if horizon:
        yield f"<p>{escape(trust.forecasts(posterior, horizon, counted))}</p>"
    yield "<p>A sudden change in reporting can mislead any such estimate.</p>"
    yield "<h2>Gaps and oddities in the data</h2>"
    oddities = "".join(f"<li>{escape(text)}</li>" for text in trust.oddities(posterior, counted))
    yield f"<ul>{oddities}</ul>" if oddities else "<p>None was found.</p>"
    if len(groups) > 1:
        yield from _groups(posterior, groups, notable, horizon, counted)
    yield from _dates(posterior, horizon)
    yield from _for_analysts(posterior)
    last = words.day(data.calendar, data.calendar.cut_off(data.latest, data.reports.now))
    yield f"<p><small>From reports up to {last}. Made with delayformula {__version__}.</small></p>"


def report(posterior: Posterior, horizon: int, counted: str) -> str:
    """The page's HTML."""
    data = posterior.spec.data
    when = words.within(data.calendar, data.latest, period(posterior))
    title = f"{escape(capitalised(counted))} {when}"
    style = resources.files(__package__).joinpath("style.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>\n{style}</style></head>\n<body>\n<h1>{title}</h1>\n"
        + "\n".join(_body(posterior, horizon, counted, when))
        + "\n</body></html>\n"
    )

"""A report with fifty groups whose names hold markup, in Chromium."""

import numpy as np
import pytest
from browser import printed_pages, visit
from helpers import draw_counts, triangle

import delayformula as dl

HOSTILE = [
    "<img src=/stolen onerror=document.body.remove()>",
    "</td></table><script>document.body.remove()</script>",
    '"><link rel=stylesheet href=/stolen>',
    "$x$ & <b>",
    "Birch " + "and Beech" * 8,
]
NAMES = [*HOSTILE, *(f"Ward {i}" for i in range(45))]
PEOPLE = dict(zip(NAMES, np.random.default_rng(0).integers(10_000, 90_000, 50).tolist(), strict=True))
SHOWN = (
    "const shown = () => all('.sortable tbody tr').filter(row => row.offsetHeight).map(row => "
    "row.querySelector('a').textContent);"
)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    data = triangle(draw_counts(np.tile(np.linspace(1, 5, 50), (21, 1))), NAMES)
    fit, path = dl.nowcast(data, "y ~ (1|region)", draws=25), tmp_path_factory.mktemp("page") / "page.html"
    options = {"population": PEOPLE, "thresholds": {"<img>": 300}, "generation_time": [0, 0.5, 0.5]}
    fit.report(path, horizon=2, target=HOSTILE[0], **options)
    return fit, path


def test_it_sorts_filters_and_asks_for_nothing(report):
    fit, path = report
    (by_rate, by_name, filtered, charts, strays), asked = visit(
        path,
        f"""{SHOWN} const sort = (i) => (all('th button')[i].click(), shown()), box = all('input')[0];
        const orders = [sort(3), sort(0)];
        box.value = 'WARD 4'; box.dispatchEvent(new Event('input'));
        const charts = all('.small figure').filter(f => f.offsetHeight).map(f => f.firstChild.textContent);
        return [...orders, shown(), charts, all('img, link[rel=stylesheet], script').length];""",
    )
    weeks = fit.nowcast(rolling=7)[:, :, -1].median(("chain", "draw")).to_series()
    assert by_rate == sorted(NAMES, key=lambda name: -weeks[name] / PEOPLE[name])
    assert [name for name in by_name if name.startswith("Ward")] == NAMES[5:]
    assert filtered == [f"Ward {i}" for i in (4, 40, 41, 42, 43, 44)] and set(charts) == set(filtered)
    assert strays == 1 and asked == {"/page.html"}  # the one is our own script


def test_with_scripts_off_on_a_phone_every_chart_is_reached(report):
    (names, titles, controls, width), _ = visit(
        report[1],
        f"""{SHOWN} const titles = all('.sortable a').map(a => page.querySelector(a.hash + ' b').textContent);
        return [shown(), titles, all('button, input').length, page.documentElement.scrollWidth];""",
        width=360,
        scripts=False,
    )
    assert names == titles and set(names) == set(NAMES) and controls == 0 and width <= 360


@pytest.mark.slow
def test_it_prints(report):
    assert 5 <= printed_pages(report[1]) <= 12

"""The page for officials."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import draw_counts, quietly, table

import delayformula as dl
from delayformula.report import words
from delayformula.triangle.calendar import Calendar

NAMES = ["<b>Ash", "Birch " + "and Beech" * 8, "$x$", "Oak"]


def text_of(fit, path, **options):
    fit.report(path, **options)
    page = re.sub(r"<(style|details).*?</\1>", "", path.read_text("utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", re.sub("</?b>", "", page))).split())


@pytest.fixture(scope="module")
def fit():
    """Oak doubles in its last week, and one region sent nothing for two days."""
    means = np.full((42, 4), 5.0)
    means[-14:, 3] += 0.1 * np.arange(14)
    rows = table(draw_counts(means, theta=400.0), NAMES).rename(columns={"count": "admissions"})
    gaps = {"$x$": "2024-01-20..2024-01-22"}
    with quietly():
        return dl.nowcast(
            rows, count="admissions", by="region", max_delay=4, now="2024-02-11", gaps=gaps, draws=100
        )


def test_it_leads_with_the_week_and_says_what_stands_out(fit, tmp_path):
    text = text_of(fit, tmp_path / "page.html")
    weeks = fit.nowcast(sum_over="region", rolling=7).median(("chain", "draw")).values[[-8, -1]]
    assert f"We estimate {words.about(weeks[1])} admissions in the 7 days to 11 February 2024" in text
    assert f"up {weeks[1] / weeks[0] - 1:.0%} on the week before" in text
    assert "Doing worse than the rest: Oak (up" in text and "<b>Ash" in text
    assert "Reports from $x$ were missing from 20 January 2024 to 22 January 2024" in text
    assert f"right {fit.record.coverage95:.0%} of the time" in text and not re.search(r"\d{4}-\d\d", text)


@pytest.mark.parametrize(
    ("options", "title"),
    [
        ({"step": "week"}, "Deaths in the week to 19 May 2024"),
        ({"step": "month"}, "Deaths in August 2025"),
        ({"dates": 9}, "Deaths on 9 January 2024"),
        ({"dates": 1}, "Deaths on 1 January 2024"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_other_steps_and_short_histories(options, title, tmp_path):
    data = dl.simulate(**{"dates": 20, "groups": 1, "max_delay": 2} | options).data
    assert text_of(dl.nowcast(data, "deaths ~ 1", draws=10), tmp_path / "page.html", horizon=1).startswith(
        title
    )


def test_steady_groups_are_seldom_said_to_have_a_trend(tmp_path):
    counts = np.random.default_rng(0).poisson([29, 0.6, 0.4], (25, 20, 3))
    data = dl.Triangle.from_counts(table(counts, days=7), by="region", max_delay=2, now="2024-06-17")
    text = text_of(dl.nowcast(data, self_check=False, draws=100), tmp_path / "page.html")
    assert (
        "no clear change" in text and len(re.findall("very likely [rf]", text.partition("By region")[2])) <= 2
    )
    assert "than the rest:" not in text


def test_words():
    assert words.series(list("abcdefg"), 4) == "a, b, c and 4 others" and words.series(["a"]) == "a"
    assert (
        words.limits(np.r_[[1234] * 50, [2345] * 50]) == "1,200 to 2,400" and words.chance(1.0) == "over 99%"
    )
    assert words.step(Calendar("day"), (pd.Timestamp("2020-05-04") - pd.Timestamp(0)).days) == "4 May 2020"


def test_it_fits_a_phone_and_prints_in_a_real_browser(fit, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium is not installed")
    fit.report(tmp_path / "page.html")
    page = html.escape((tmp_path / "page.html").read_text("utf-8"))
    # A headless window cannot be as narrow as a phone, but a frame can.
    (tmp_path / "phone.html").write_text(
        f'<iframe style="width:360px;border:0" srcdoc="{page}">'
        "</iframe><script>onload = () => { const page = frames[0].document; document.title = JSON.stringify("
        "[page.documentElement.scrollWidth, [...page.images].map(image => image.naturalWidth), "
        "[...page.querySelectorAll('td:first-child')].map(cell => cell.firstChild.data)]) }</script>",
        "utf-8",
    )
    command = [browser, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    command += [
        "--disable-background-networking",
        "--disable-component-update",
        f"--user-data-dir={tmp_path}/profile",
    ]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)

    def show(name, flag):
        return subprocess.run(
            [*command, flag, (tmp_path / name).as_uri()], capture_output=True, text=True, timeout=120
        ).stdout

    width, images, labels = json.loads(
        html.unescape(re.search("<title>(.*?)</title>", show("phone.html", "--dump-dom"))[1])
    )
    assert (
        width <= 360
        and len(images) == 5
        and all(0 < each < 700 for each in images)
        and set(NAMES) <= set(labels)
    )
    show("page.html", f"--print-to-pdf={tmp_path}/page.pdf")
    assert 1 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 3

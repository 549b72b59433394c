"""The routine, morning after morning. Its models are small, so that these are quick."""

import datetime as dt
import json
import re
import shutil
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from browser import text_of, visit
from helpers import ROOT, draw_counts, quietly, table

import delayformula as dl
from delayformula.api.wrapping import inner
from delayformula.app.routine import config, digest, exports
from delayformula.app.routine.run import run as run_routine

DAYS = np.arange(40)[:, None] + np.zeros(2)
RISING, FALLING = (
    table(draw_counts(5 + slope * (DAYS - 30), theta=900.0, phi=900.0)) for slope in (0.05, -0.05)
)
COMMON = 'by = "region"\nmax_delay = 4\nformula = "y ~ t + region"\ndraws = 50\njobs = 1\n'
MORNINGS = pd.date_range("2024-01-28", "2024-02-02")


def export(rows, path, day="2024-12-31"):
    rows[rows["report_date"] <= day].to_csv(path, index=False)


def routine_in(folder, text):
    (folder / "daily.toml").write_text(COMMON + text, "utf-8")
    return config.read_routine(folder / "daily.toml")


def series_on(page):
    return re.findall(r'<section id="series-\d+"><h2>(.*?)</h2>', page.read_text("utf-8"))


@pytest.fixture(scope="module")
def mornings(tmp_path_factory):
    """Two diseases in one export. On the last morning, one region sends 300 more cases than usual."""
    folder = tmp_path_factory.mktemp("mornings")
    late = RISING.query("reference_date >= '2024-01-31' and report_date >= '2024-02-02' and region == 'g1'")[
        :1
    ]
    rows = pd.concat(
        [RISING.assign(disease="up"), late.assign(disease="up", count=300), FALLING.assign(disease="down")]
    )
    text = 'file = "all.csv"\n[series.down]\nwhere = { disease = "down" }\n'
    text += '[series."<i>up"]\nwhere = { disease = "up" }\ntotal = "All"\nhorizon = 1\n'
    routine = routine_in(folder, text)
    for day in MORNINGS:
        export(rows, folder / "all.csv", day)
        outcomes = run_routine(routine, day.date(), lambda _: None)
        assert not any(set(each.flags) - {"doubtful"} for each in outcomes.values())
    return folder, rows


def test_the_worst_comes_first_and_every_link_leads_somewhere(mornings):
    site = mornings[0] / "site"
    assert series_on(site / "index.html") == ["&lt;i&gt;up", "down"]
    pages = list(site.rglob("*.html"))
    assert len(pages) == 3 * (len(MORNINGS) + 1)
    for page in pages:
        text = page.read_text("utf-8")
        links = re.findall(r'<a href="(.*?)"', text)
        assert links and "<i>" not in text
        assert all(
            re.search(rf'id="?{link[1:]}\b', text)
            if link[0] == "#"
            else (page.parent / unquote(link)).is_file()
            for link in links
        )
    assert not list(site.rglob("*.nc")) and len(list((mornings[0] / "site-fits").glob("*/*.nc"))) == 12


def test_a_run_gives_what_the_command_gives(mornings, run):
    folder, _ = mornings
    options = "--by region --max-delay 4 --draws 50 --where disease=down -f y~t+region"
    assert run("nowcast", folder / "all.csv", *options.split())[1] == (
        folder / "site/down/latest.csv"
    ).read_text().replace("down: cases", "Cases")


def test_it_says_what_changed_and_why(mornings):
    folder, rows = mornings
    kept = folder / "site-fits" / config.folder_of("<i>up")
    then, now = (
        dl.load(kept / f"{day}.nc").nowcast(sum_over="region", rolling=7).sel(reference_date="2024-02-01")
        for day in ("2024-02-01", "2024-02-02")
    )
    arrived = rows.query("disease == 'up' and reference_date < '2024-02-02' <= report_date < '2024-02-03'")
    text = text_of(folder / "site/index.html")
    assert (
        f"{float(f'{now.median().item():.3g}'):,.0f}, up {(now.median() / then.median()).item() - 1:.0%}, "
        "and outside the range" in text
    )
    said, expected = map(
        int, re.search(r"(\d+) more have been reported.*?expected about (\d+) more", text).groups()
    )
    assert said == arrived["count"].sum() and expected == pytest.approx(said - 300, rel=0.15)
    assert re.search(r"It moved most in g1 \(up 3\d\d\)", text)


def test_past_estimates_are_judged_by_what_came_to_be(mornings):
    folder, _ = mornings
    truth = FALLING.groupby("reference_date")["count"].sum().rolling(7).sum()
    text = text_of(folder / "site/down/latest.html")
    judged, held, error = map(
        int, re.search(r"(\d) earlier estimates .*? in (\d) of .*? out by (\d+)", text).groups()
    )
    weeks = {
        day: dl.load(folder / f"site-fits/down/{day:%F}.nc").nowcast(sum_over="region", rolling=7)[:, :, -1]
        for day in MORNINGS[:judged]
    }
    assert 2 <= judged <= 4 and (folder / "site/down/latest.html").read_text("utf-8").count("<circle") == 6
    assert held == sum(w.quantile(0.025) <= truth[day] <= w.quantile(0.975) for day, w in weeks.items())
    assert error == pytest.approx(np.mean([abs(w.median() - truth[day]) for day, w in weeks.items()]), abs=3)


def test_a_run_for_a_past_date_knows_nothing_later(mornings, run, tmp_path):
    shutil.copytree(mornings[0], tmp_path, dirs_exist_ok=True)
    page = tmp_path / "site/down/2024-01-30.html"
    before = text_of(page)
    page.unlink()
    assert run("run", "daily.toml", "--now", "2024-01-30")[0] in (0, 3) and text_of(page) == before
    assert "This run is for a past date. The site also has one for 2 February" in text_of(
        tmp_path / "site/index.html"
    )


def test_the_front_page_in_a_browser(mornings, tmp_path):
    shutil.copy(mornings[0] / "site/index.html", tmp_path)
    script = "return [all('section h2').map(each => each.textContent), page.documentElement.scrollWidth]"
    (titles, width), asked = visit(tmp_path / "index.html", script, width=360)
    assert titles[:2] == ["<i>up", "down"] and width <= 360 and asked == {"/index.html"}


@pytest.mark.dependencies
@pytest.mark.slow
def test_bad_exports_are_flagged_and_stop_no_other(run, tmp_path):
    names = "good", "stale", "short", "garbled", "gone"
    text = "".join(f'[series.{name}]\nfile = "{name}.csv"\n' for name in names)
    routine_in(tmp_path, text + '[series.led]\nfile = "good.csv"\nleading = "gone"\n')
    for name in names:
        export(FALLING, f"{name}.csv", "2024-01-28")
    code, _, err = run("run", "daily.toml", "--now", "2024-01-28")
    assert code == 0, err
    export(FALLING, "good.csv", "2024-01-30")
    export(FALLING.query("region == 'g0'"), "short.csv", "2024-01-30")
    (tmp_path / "garbled.csv").write_text(
        (tmp_path / "good.csv").read_text() + "Zqx 987654,2024-01-05,g0,1\n"
    )
    (tmp_path / "gone.csv").unlink()
    code, out, err = run("run", "daily.toml", "--now", "2024-01-30")
    index = tmp_path / "site/index.html"
    assert (code, out) == (4, "") and series_on(index)[:4] == ["garbled", "gone", "short", "stale"]
    assert "Zqx" in err and not any(b"Zqx" in path.read_bytes() for path in tmp_path.glob("site*/**/*.*"))
    text = text_of(index)
    for words in (
        "“garbled” and “gone”: there is no estimate",
        "Cannot read a date.",
        "The file is missing.",
        "The last estimate is from the run of 28 January 2024",
        "Rows may have been lost",
        "Gone among the groups: g1",
        "Its last report is of 28 January 2024, which is 2 days before this run",
        "There is no fit of gone from this run",
    ):
        assert words in text
    assert str(tmp_path) not in text and "in the 7 days to 30 January" in text_of(
        tmp_path / "site/good/latest.html"
    )
    for name in names:
        export(FALLING, f"{name}.csv", "2024-01-31")
    code, _, err = run("run", "daily.toml", "--now", "2024-01-31")
    assert code == 0, err  # a mended export is not a damaged one


@pytest.mark.slow
def test_one_series_leads_another_and_a_change_of_settings_is_named(tmp_path):
    export(RISING, tmp_path / "cases.csv")
    export(RISING.assign(count=RISING["count"] // 4), tmp_path / "deaths.csv")
    text = (
        '[series.deaths]\nfile = "deaths.csv"\nleading = "cases"\nformula = "y ~ lagged(cases, '
        'weights=c(1))"\n'
    )
    text += '[series.part]\nfile = "deaths.csv"\nwhole = "cases"\nformula = "share ~ 1"\n'
    text += '[series.cases]\nfile = "cases.csv"\ntitle = "<b>Lab"\n'
    text += '[series.all]\nfile = "deaths.csv"\nby = []\nleading = "cases"\nformula = "y ~ lagged(cases)"\n'
    run_routine(routine_in(tmp_path, text), dt.date(2024, 1, 28), lambda _: None)
    assert 0.2 < dl.load(tmp_path / "site-fits/deaths/2024-01-28.nc").ratio().median() < 0.26
    assert "for each 100 of “<b>Lab” The latest figure is 2" in text_of(tmp_path / "site/all/latest.html")
    assert re.search(
        r"for each 100 of the whole The latest figure is 2\d", text_of(tmp_path / "site/part/latest.html")
    )
    run_routine(
        routine_in(tmp_path, '[series.cases]\nfile = "cases.csv"\nlink = "hazard"'),
        dt.date(2024, 1, 29),
        print,
    )
    assert "The routine's settings changed: link." in text_of(tmp_path / "site/index.html")


@pytest.mark.parametrize(
    ("days", "weekdays", "options", "most"),
    [
        (1, range(7), {}, 1),
        (1, range(5), {}, 3),
        (7, range(7), {}, 13 + 6),
        (1, range(7), {"step": "week"}, 1),
    ],
)
def test_an_export_is_stale_once_a_report_is_overdue(days, weekdays, options, most):
    """Monday's run may have Friday's reports. A week that is dated by its Monday ends six days later."""
    rows = table(np.ones((26, 1, 1), int), days=days)
    rows = rows[rows["report_date"].dt.day_of_week.isin(weekdays)]
    with quietly():
        data = inner(dl.Triangle.from_counts(rows, max_delay=1, **options))
    on_time, late = (rows["report_date"].max().date() + dt.timedelta(most + more) for more in (0, 1))
    assert not exports.staleness(data, on_time, None) and exports.staleness(data, late, None)
    assert not exports.staleness(data, late, most + 1)


def test_a_week_that_is_dated_after_the_run_is_hidden(tmp_path):
    table(draw_counts(np.full((20, 2), 4.0)), days=7).to_csv(tmp_path / "a.csv", index=False)
    text = '[series.ends]\nfile = "a.csv"\nweek_end = "Monday"\n[series.begins]\nfile = "a.csv"\n'
    outcomes = run_routine(routine_in(tmp_path, text), dt.date(2024, 4, 3), print)  # a Wednesday
    assert outcomes["ends"].period.endswith("to 1 April 2024") and not outcomes["ends"].messages
    assert "The latest week ends on 2024-04-07, which is after this run" in outcomes["begins"].messages[0]


@pytest.mark.slow
def test_undated_cases_are_not_expected_to_arrive_and_an_old_snapshot_is_stale(tmp_path):
    export(pd.concat([FALLING, FALLING.assign(reference_date=None)]), tmp_path / "half.csv")
    FALLING.query("report_date < '2024-01-29'").groupby(["reference_date", "region"])["count"].sum().to_csv(
        tmp_path / "once.csv"
    )
    text = '[series.half]\nfile = "half.csv"\nmissing_dates = true\n'
    routine = routine_in(
        tmp_path,
        text
        + '[series.once]\nfile = "once.csv"\nshape = "snapshot"\ndelay_prior = [0.3, 0.3, 0.2, 0.1, 0.1]',
    )
    first, second = (run_routine(routine, dt.date(2024, 1, day), print) for day in (28, 29))
    assert "stale" not in first["once"].flags and "many more were due" in second["once"].flags["stale"]
    said = re.search(
        r"(\d+) more have been reported.*?expected about (\d+)", text_of(tmp_path / "site/half/latest.html")
    )
    assert int(said[2]) == pytest.approx(int(said[1]), rel=0.2)


def test_it_leaves_another_site_alone(run, tmp_path):
    routine_in(tmp_path, 'out = "."\n[series.a]\nfile = "a.csv"')
    (tmp_path / "index.html").write_text("mine")
    code, _, err = run("run", "daily.toml")
    assert code == 2 and "not a page of ours" in err and (tmp_path / "index.html").read_text() == "mine"


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_digest_of_each_format_opens_whole_and_a_damaged_one_is_named(version, tmp_path):
    path = ROOT / f"tests/fixtures/digest_format_{version}.json"
    shutil.copy(path, tmp_path / "2020-05-04.json")
    (tmp_path / "2020-05-05.json").write_text("{")
    with pytest.warns(dl.DataWarning, match="2020-05-05.json cannot be read"):
        (found,) = digest.earlier_digests(tmp_path, dt.date(2030, 1, 1))
    assert (
        json.loads(digest.as_json(found)).items()
        >= (json.loads(path.read_text()) | {"format_version": digest.FORMAT_VERSION}).items()
    )
    assert found.is_damaged == (version == 2)


def flags_on(routine, day):
    with quietly():
        (outcome,) = run_routine(routine, dt.date.fromisoformat(day), lambda _: None).values()
    return outcome.flags


SERIES = 'self_check = false\n[series.a]\nfile = "a.csv"\n'


@pytest.mark.slow
def test_an_export_is_flagged_for_as_long_as_it_is_damaged(tmp_path):
    routine, halved = routine_in(tmp_path, SERIES), RISING.assign(count=RISING["count"] // 2)
    found = []
    for day, rows in enumerate([RISING, halved, halved, halved, RISING, halved], 1):
        export(rows, tmp_path / "a.csv")
        found.append(flags_on(routine, f"2024-02-0{day}").get("damaged", ""))
    assert list(map(bool, found)) == [False, True, True, True, False, True]
    assert "run of 1 February" in found[3] and "trusted_from" in found[3]
    routine = routine_in(tmp_path, SERIES + "trusted_from = 2024-02-06")
    assert not flags_on(routine, "2024-02-07")
    export(halved.assign(count=halved["count"] // 2), tmp_path / "a.csv")
    assert "damaged" in flags_on(routine, "2024-02-08")


@pytest.mark.parametrize(("mean", "is_stale"), [(0.0, False), (5.0, True)])
def test_a_season_that_has_ended_is_not_stale_but_a_feed_that_stops_is(mean, is_stale):
    ended = table(draw_counts(np.full((20, 2), mean))).query("count > 0 and report_date <= '2024-01-20'")
    rows = pd.concat([RISING.assign(disease="a"), ended.assign(disease="b")]).query(
        "report_date < '2024-02-09'"
    )
    with quietly():
        data = inner(dl.Triangle.from_counts(rows, where={"disease": "b"}, max_delay=4))
    assert bool(exports.staleness(data, dt.date(2024, 2, 9), None)) == is_stale
    assert exports.staleness(data, dt.date(2024, 2, 12), None)


@pytest.mark.slow
def test_an_estimate_is_judged_only_against_its_own_target(tmp_path):
    export(RISING, tmp_path / "a.csv")
    for day, max_delay in [("01-20", 1), ("01-21", 4), ("01-22", 1), ("02-01", 4)]:
        flags_on(routine_in(tmp_path, f"{SERIES}max_delay = {max_delay}"), f"2024-{day}")
    page = text_of(tmp_path / "site/index.html")
    assert "One earlier estimate can be judged" in page and "so the estimates are not compared" in page
    assert "The last run estimated" not in page


@pytest.mark.parametrize(
    "text", ["x = " + "[" * 5000 + "]" * 5000, "[series.a]\nfile" + ".a" * 2000 + " = 1"]
)
def test_a_file_that_nests_too_deeply_is_refused(text, tmp_path):
    with pytest.raises(dl.DataError, match="nests lists or tables"):
        routine_in(tmp_path, text)

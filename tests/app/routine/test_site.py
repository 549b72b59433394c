"""A site that can be published: what it says is true, is all there, and is the same in every file."""

import datetime as dt
import hashlib
import json
import re
import shutil

import jsonschema
import numpy as np
import pandas as pd
import pytest
from browser import printed_pages, text_of, visit
from helpers import MONDAY, draw_counts, seasonal, table

import delayformula as dl
from delayformula.app.routine.config import read_routine
from delayformula.app.routine.run import run as run_routine
from delayformula.output.report import words
from delayformula.predict import replays

pytestmark = pytest.mark.slow
QUICK = 'jobs = 1\nmax_delay = 4\ndraws = 50\nby = "region"\nformula = "y ~ t + region"\n'
HOSTILE = "<img src=/x onerror=document.body.remove()>"
SITE = f"""{QUICK}
[series.daily]
file = "daily.csv"
by = ["region", "age"]
formula = "y ~ t + region + age"
where = {{ disease = "flu" }}
horizon = 2
total = "All"
map = "map.geojson"
population = {{ "North, old" = 1e4, "North, young" = 1e6, "{HOSTILE}, old" = 1e6, "{HOSTILE}, young" = 1e6 }}
thresholds = {{ low = 1, high = 2000 }}
generation_time = "gamma:4,2"
[series.summed]
file = "daily.csv"
sum_over = "region"
rolling = 7
[series.weekly]
file = "weekly.csv"
formula = "y ~ rw(t) + region"
window = 26
total = "All"
"""


def morning(folder, settings, day):
    (folder / "daily.toml").write_text(settings, "utf-8")
    outcomes = run_routine(read_routine(folder / "daily.toml"), dt.date.fromisoformat(day), lambda _: None)
    return outcomes


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """One daily group falls silent, and one weekly group has an outbreak in the last week."""
    folder = tmp_path_factory.mktemp("site")
    rows = table(draw_counts(np.full((36, 4), 5.0) + 0.02 * np.arange(36)[:, None], theta=500.0, phi=500.0))
    rows["age"] = np.where(rows["region"].isin(["g0", "g1"]), "old", "young")
    rows = rows[(rows["region"] != "g3") | (rows["report_date"] < "2024-01-29")]
    rows["region"] = np.where(rows["region"].isin(["g0", "g2"]), "North", HOSTILE)
    rows.assign(disease="flu").to_csv(folder / "daily.csv", index=False)
    means = seasonal(5.0, 160, 2)
    means[-1, 1] += 1.5
    weekly = table(draw_counts(means, theta=200.0, phi=300.0), days=7)
    weekly[["reference_date", "report_date"]] -= pd.Timedelta(weeks=154)
    weekly.to_csv(folder / "weekly.csv", index=False)
    squares = [
        {
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [[[x, 0], [x + 1, 0], [x, 1]]]},
        }
        for x, name in enumerate(["North", HOSTILE])
    ]
    (folder / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": squares}))
    for day in ("2024-02-04", "2024-02-05"):
        outcomes = morning(folder, SITE, day)
        assert not any("failed" in each.flags for each in outcomes.values()), outcomes
    return folder / "site"


def facts(path):
    return json.loads(path.read_text("utf-8"))


def test_the_front_page_opens_with_what_is_new_and_marks_what_the_run_knows(site):
    top, _, rest = text_of(site / "index.html").partition("Every series")
    assert "weekly : Alert." in top and "unusually high for the time of year in g1" in top
    assert (
        "top threshold" not in top
        and "top threshold" in text_of(site / "index-2024-02-04.html").partition("Every")[0]
    )
    rows = rest.partition("The worst come first")[0]
    assert rows.index("weekly") < rows.index("daily") < rows.index("summed")
    for mark in (
        f"{HOSTILE}, young silent for 8 days",
        "North, old above “high”",
        "unfinished period",
        "alert in g1",
    ):
        assert mark in rows
    assert "where disease is 'flu'" in rows


def test_a_headline_that_rose_is_said_to_have_risen(site):
    before, today = (
        facts(site / f"summed/2024-02-0{day}.json")["total"]["estimate"]["median"] for day in (4, 5)
    )
    assert today > before and f"up from {words.about(before)}" in text_of(site / "index.html")


def test_crossed_groups_have_their_margins_and_a_map(site):
    said, fit = facts(site / "daily/latest.json"), dl.load(site.parent / "site-fits/daily/2024-02-05.nc")
    old = next(each for each in said["margins"] if each["labels"] == {"age": "old"})
    week = fit.nowcast(sum_over="region", rolling=7).sel(age="old")[:, :, -1]
    assert old["estimate"]["median"] == float(week.median())
    assert old["rate"]["median"] == pytest.approx(float(week.median()) / 10.1, rel=1e-5)
    page = (site / "daily/latest.html").read_text("utf-8")
    assert all(f"<h2>By {each}</h2>" in page for each in ("region", "age", "region and age"))
    north = next(each for each in said["margins"] if each["name"] == "North")["rate"]["median"]
    assert f"<title>North: {north:,.0f} (" in page and "where disease is 'flu';" in text_of(
        site / "daily/latest.html"
    )


def test_every_json_file_follows_the_schema_and_has_every_sentence(site):
    schema = facts(site / "delayformula.schema.json")
    jsonschema.Draft202012Validator.check_schema(schema)
    for path in [site / "index.json", *site.glob("*/latest.json")]:
        said = facts(path)
        jsonschema.validate(said, schema)
        texts = " ".join(
            each.get("text") or " ".join(map(" ".join, each.get("rows", []))) for each in said["page"]
        )
        assert set(re.findall(r"\d[\d,]*\d|[a-z]{5,}", text_of(path.with_suffix(".html")))) - {
            *re.findall(r"\d[\d,]*\d|[a-z]{5,}", texts)
        } <= {"report", "schema", "before", "series"}
    del said["total"]["estimate"]
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(said, schema)


@pytest.mark.parametrize("name", ["daily", "weekly", "summed"])
def test_the_page_the_csv_and_the_json_agree(site, name, tmp_path):
    shutil.copy(site / name / "latest.html", tmp_path)
    script = """const rows = [...all('table').at(-1).tBodies[0].rows];
    return [all('.lead b')[0].textContent,
            rows.map(row => [...row.cells].map(cell => cell.firstChild.textContent)),
            [...all('.chart')[0].querySelectorAll('rect title')].map(each => each.textContent)]"""
    (headline, rows, pointed), asked = visit(tmp_path / "latest.html", script, scripts=False)
    csv, said = pd.read_csv(site / name / "latest.csv"), facts(site / name / "latest.json")
    csv = (csv if name == "summed" else csv.query("region == 'All'")).set_index("period_end")
    dates = {each["period_end"]: each for each in said["total"]["dates"]}
    assert asked == {"/latest.html"} and csv["series"].str.startswith(said["series"]).all()
    assert headline == f"{words.about(said['total']['estimate']['median'], said['total']['reported'])} cases"
    for date, reported, estimate, *weeks in rows:
        end = f"{pd.Timestamp(date.removeprefix('Week to ')):%F}"
        row, shown = csv.loc[end], float((weeks[0] if name == "summed" else estimate).replace(",", ""))
        assert shown == pytest.approx(row["q0.5"], rel=0.005, abs=0.5)
        assert row["is_forecast"] == dates[end]["is_forecast"] == (reported == "forecast")
        assert any(text.startswith(date) for text in pointed)
        if name != "summed":
            assert list(dates[end]["estimate"].values()) == row[["q0.025", "q0.5", "q0.975"]].tolist()
            assert dates[end]["period_start"] == row["period_start"]
    if name == "summed":
        assert (
            row["sum_of"] == "7 days and every region" and row["q0.5"] == said["total"]["estimate"]["median"]
        )
        assert row["period_start"] == said["total"]["period_start"] == "2024-01-30"


@pytest.mark.parametrize(
    ("page", "width"),
    [("index.html", 390), ("index.html", 760), ("daily/latest.html", 390), ("weekly/latest.html", 390)],
)
def test_nothing_is_cut_off_and_labels_stay_text(site, page, width, tmp_path):
    shutil.copy(site / page, tmp_path / "a.html")
    script = """all('details').forEach(each => each.open = true);
    const chart = all('.chart')[0]; chart.scrollIntoView({block: 'center'});
    const box = chart.getBoundingClientRect();
    const at = page.elementFromPoint(box.right - 2, box.top + box.height / 2);
    return [all('.wide').filter(each => each.scrollWidth > each.clientWidth + 1).length,
            page.documentElement.scrollWidth, all('img').length, at.textContent]"""
    (cut, whole, images, pointed), asked = visit(tmp_path / "a.html", script, width=width)
    assert (cut, images, asked) == (0, 0, {"/a.html"}) and whole <= width
    assert re.match(r".*February 2024.*; Estimate: \d", pointed)


def test_the_front_page_prints(site, tmp_path):
    assert 2 <= printed_pages(tmp_path / shutil.copy(site / "index.html", tmp_path)) <= 5


def test_old_pages_say_so_and_lead_to_their_own_day(site):
    old = {
        path.relative_to(site).as_posix() for path in site.rglob("*.html") if "page is old" in text_of(path)
    }
    assert old == {
        "index-2024-02-04.html",
        *(f"{name}/2024-02-04.html" for name in ("daily", "weekly", "summed")),
    }
    assert '"../index-2024-02-04.html">All series' in (site / "daily/2024-02-04.html").read_text("utf-8")


def test_each_run_leaves_a_record(site):
    first, last = map(facts, sorted(site.parent.glob("site-fits/run-*.json")))
    export = site.parent / "daily.csv"
    assert (
        last["sha256"][str(export)] == hashlib.sha256(export.read_bytes()).hexdigest()
        and len(last["sha256"]) == 4
    )
    assert (first["day"], last["release"], last["series"]["summed"]["settings"]["rolling"]) == (
        "2024-02-04",
        dl.__version__,
        "7",
    )
    assert abs(dt.datetime.now(dt.UTC) - dt.datetime.fromisoformat(last["time"])) < dt.timedelta(hours=1)


ONE = QUICK + '[series.a]\nfile = "a.csv"\n'


def test_an_unchanged_export_is_not_fitted_again_and_old_fits_are_pruned(tmp_path):
    rows = table(draw_counts(np.full((20, 2), 4.0))).query("report_date <= '2024-01-20'")
    rows.to_csv(tmp_path / "a.csv", index=False)
    assert [morning(tmp_path, ONE, f"2024-01-{day}")["a"].is_reused for day in (20, 21)] == [False, True]
    assert len({path.read_bytes() for path in tmp_path.glob("site/a/*.csv")}) == 1
    assert not morning(tmp_path, ONE + "seed = 1", "2024-01-22")["a"].is_reused
    rows.assign(count=rows["count"] + (rows.index == 7)).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "site-fits/a/2020-01-01.nc").write_text("not ours")
    assert not morning(tmp_path, ONE + "seed = 1\nkeep_fits = 1", "2024-01-23")["a"].is_reused
    kept = tmp_path / "site-fits/a"
    assert sorted(path.stem for path in kept.glob("*.nc")) == ["2020-01-01", "2024-01-22", "2024-01-23"]
    assert len(list(kept.glob("*.json"))) == 4
    (tmp_path / "a.csv").unlink()
    morning(tmp_path, ONE, "2024-01-24")
    assert "A later run gave no estimate" in text_of(tmp_path / "site/a/latest.html")


def test_replays_are_made_once_and_judged_as_fresh_ones_are(tmp_path, monkeypatch):
    table(draw_counts(np.full((60, 2), 4.0))).to_csv(tmp_path / "a.csv", index=False)
    made, replay, counts = [], replays.replay, []
    monkeypatch.setattr(replays, "replay", lambda *given: made.append(1) or replay(*given))
    for day in range(20, 24):
        morning(tmp_path, ONE + "self_check = true", f"2024-02-{day}")
        counts.append(len(made))
    assert counts == [8, 8, 8, 9]
    kept = dl.load(tmp_path / "site-fits/a/2024-02-23.nc")
    assert str(kept.record) == str(kept.refit(kept.data).record)


@pytest.mark.parametrize("as_folder", [False, True])
def test_now_gives_the_morning_that_would_really_have_been_run(tmp_path, as_folder):
    """There is no copy for the day itself. Later ones rename a group, and one of them is broken."""
    counts = draw_counts(np.full((30, 2), 4.0)).cumsum(-1)
    rows = table(np.pad(counts, [(0, 0), (0, 0), (0, 25)], mode="edge")).query("report_date < '2024-01-31'")
    rows = rows[rows["report_date"] != "2024-01-25"]
    rows.loc[(rows["report_date"] > "2024-01-26") & (rows["region"] == "g1"), "region"] = "renamed"
    for name, kept in (("then", rows[rows["report_date"] <= "2024-01-25"]), ("later", rows)):
        (tmp_path / name / "copies").mkdir(parents=True)
        kept.to_csv(tmp_path / name / "a.csv", index=False)
        for day, copy in kept.groupby("report_date"):
            copy.drop(columns="report_date").to_csv(tmp_path / name / f"copies/{day:%F}.csv", index=False)
    (tmp_path / "later/copies/2024-01-30.csv").write_text("broken")
    settings = (ONE.replace("a.csv", "copies") if as_folder else ONE) + 'shape = "cumulative"'
    for name in ("then", "later"):
        assert "failed" not in morning(tmp_path / name, settings, "2024-01-25")["a"].flags
    assert (
        len({(tmp_path / name / "site/a/latest.html").read_text("utf-8") for name in ("then", "later")}) == 1
    )


def test_the_order_does_not_depend_on_how_many_thresholds_there_are(tmp_path):
    for name, slope in (("rising", 0.05), ("falling", -0.05)):
        table(draw_counts(4 + slope * np.arange(20)[:, None] + np.zeros(2))).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    text = f'{QUICK}[series.falling]\nfile = "falling.csv"\nthresholds = {{ a = 1 }}\n'
    text += '[series.rising]\nfile = "rising.csv"\nthresholds = { a = 1, b = 1e6, c = 1e7 }\n'
    morning(tmp_path, text, "2024-01-20")
    assert [each["name"] for each in facts(tmp_path / "site/index.json")["series"]] == ["rising", "falling"]


def test_an_estimate_is_no_outcome_while_much_of_it_is_still_to_come(tmp_path):
    """Reporting is so regular that the estimate is sure long before its cases are in."""
    hazard = np.array([0.02, 0.6, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01])
    table(draw_counts(np.full((30, 2), 9.0), hazard, theta=5.0, phi=None), days=7).to_csv(
        tmp_path / "a.csv", index=False
    )
    for week in (25, 27):
        morning(tmp_path, ONE + "max_delay = 8", f"{MONDAY + pd.Timedelta(weeks=week, days=6):%F}")
    assert "No earlier estimate can be judged yet" in text_of(tmp_path / "site/index.html")


def test_a_verdict_needs_several_dates_and_is_given_when_ranges_miss():
    assert "too short" in words.verdict(1.0, 2, 1) and "too narrow" in words.verdict(0.5, 8, 8)
    assert "as it should be" in words.verdict(0.94, 200, 8)
    assert [words.likely(each) for each in (0.6, 0.8, 0.999)] == [
        "More likely than not",
        "Probably",
        "Very likely",
    ]

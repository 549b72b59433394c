"""Dated copies in which cases are added, moved, renamed and deleted."""

import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, MONDAY, quietly

import delayformula as dl

DAYS = pd.date_range("2024-03-04", periods=24)
KEYS = ["reference_date", "district"]
PLACES = ["Ash", "Elm", "Oak"]


def history(seed, mean=3.0, churn=0.03, pending=0.0, days=DAYS):
    """Each day's list of cases. Any case may later be deleted, or be moved to another district or date."""
    rng, lists = np.random.default_rng(seed), {}
    onset = np.repeat(np.arange(len(days)), rng.poisson(mean, len(days)))
    arrives, district = (
        onset + rng.choice(4, len(onset), p=[0.4, 0.3, 0.2, 0.1]),
        rng.choice(PLACES, len(onset)),
    )
    is_kept, waits = np.ones(len(onset), bool), rng.random(len(onset)) < pending
    for i, day in enumerate(days):
        fate = np.where((arrives < i) & (rng.random(len(onset)) < churn), rng.integers(1, 4, len(onset)), 0)
        is_kept &= fate != 1
        district = np.where(fate == 2, rng.choice(PLACES, len(onset)), district)
        onset = np.where(fate == 3, (onset - 1).clip(0), onset)
        shown = np.where(waits & (arrives == i), "Pending", district)
        lists[day] = pd.DataFrame({"reference_date": days[onset], "district": shown})[
            is_kept & (arrives <= i)
        ]
    return lists


def relabelled(lists, names, since=DAYS[15], until=DAYS[-1]):
    return {day: cases.replace(names) if since <= day <= until else cases for day, cases in lists.items()}


def totals(cases, keys=KEYS):
    return cases.groupby(keys).size().rename("count")


def with_zeros(cases, day):
    grid = pd.MultiIndex.from_product([DAYS[day >= DAYS], sorted(set(cases["district"]))], names=KEYS)
    return totals(cases).reindex(grid, fill_value=0)


def stacked(lists):
    return pd.concat(
        {day: totals(cases) for day, cases in lists.items()}, names=["report_date"]
    ).reset_index()


def read(lists, shape, folder, **options):
    options = {"by": "district", "max_delay": len(DAYS)} | options
    if shape == "table":
        return dl.Triangle.from_cumulative(stacked(lists), **options)
    if shape == "wide":
        wide = stacked(lists).pivot(index=KEYS, columns="report_date", values="count").reset_index()
        return dl.Triangle.from_wide(wide, cumulative=True, **options)
    for day, cases in lists.items():
        rows = {"linelist": cases.set_index(KEYS), "counts": totals(cases), "zeros": with_zeros(cases, day)}
        rows[shape].to_csv(folder / f"{day:%F}.csv")
    return (dl.Triangle.from_linelist if shape == "linelist" else dl.Triangle.from_cumulative)(
        folder, **options
    )


def so_far(data):
    found = data.counts.sum("delay").to_series()
    return found[found > 0].astype(int).to_dict()


SHAPES = ["linelist", "counts", "zeros", "table", "wide"]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 8))])
def test_any_history_ends_with_the_counts_of_its_last_copy(seed, shape, tmp_path):
    lists = history(seed, mean=[2, 6, 20, 80][seed % 4], pending=0.4 * (seed % 3 == 0))
    lists = relabelled(lists, {"Elm": "Ulmus"}) if seed % 2 else lists
    with quietly():
        data = read(lists, shape, tmp_path)
    assert so_far(data) == totals(lists[DAYS[-1]]).to_dict()


@pytest.mark.parametrize("seed", range(3))
def test_a_line_list_stood_on_each_day_as_that_days_copy_has_it(seed, tmp_path):
    lists = history(seed, churn=0.1, pending=0.4)
    with quietly():
        data = read(lists, "linelist", tmp_path)
    for day in DAYS[5:]:
        assert so_far(data.as_of(day)) == totals(lists[day]).to_dict()


@pytest.mark.parametrize(("seed", "mean", "days"), [(8, 80, 24), (58, 80, 12), (105, 2, 6)])
def test_copies_that_change_too_much_to_be_recognised_are_not_added_up_in_silence(seed, mean, days, tmp_path):
    lists = history(seed, mean=mean, churn=0.2, days=DAYS[:days])
    with pytest.warns(dl.DataWarning) as said:
        read(lists, "linelist", tmp_path, max_delay=3)
    assert any("may be counted many times" in str(each.message) for each in said)
    with quietly():
        data = dl.Triangle.from_cumulative(tmp_path, count="", by="district", max_delay=days)
    assert so_far(data) == totals(lists[DAYS[days - 1]]).to_dict()


@pytest.mark.parametrize("days", [4, 12, 24])
def test_files_of_new_cases_are_added_up_with_no_warning(days, tmp_path):
    lists = history(0, mean=40, churn=0, days=DAYS[:days])
    new = {day: cases.drop(lists.get(day - DAYS.freq, cases[:0]).index) for day, cases in lists.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Each file")
        data = read(new, "linelist", tmp_path, max_delay=3)
    assert so_far(data) == totals(lists[DAYS[days - 1]]).to_dict()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("names", "period", "label"),
    [
        ({"Elm": "Ulmus"}, (DAYS[15], DAYS[-1]), "Ulmus"),
        ({"Elm": "Ulmus"}, (DAYS[-1], DAYS[-1]), "Ulmus"),
        ({"Elm": "Elm?"}, (DAYS[15], DAYS[16]), "Elm"),
        ({"Elm": "Wood", "Oak": "Wood"}, (DAYS[15], DAYS[-1]), "Wood"),
        ({"Elm": "Oak"}, (DAYS[15], DAYS[-1]), "Oak"),
    ],
)
def test_labels_that_the_same_cases_have_had_are_one_group(names, period, label, shape, tmp_path):
    lists = history(0, mean=60, churn=0)
    with quietly():
        clean = read(relabelled(lists, dict.fromkeys(names, label), DAYS[0]), "table", None, max_delay=3)
    with pytest.warns(dl.DataWarning) as said:
        data = read(relabelled(lists, names, *period), shape, tmp_path, max_delay=3)
    assert data.counts.equals(clean.counts)
    words = " ".join(str(each.message) for each in said)
    assert all(repr(name) in words for name in (*names, *names.values()))


def test_a_group_that_is_split_stays_whole_unless_its_parts_are_asked_for():
    lists = history(0, mean=60, churn=0)
    split = relabelled(lists, {"Elm": "Wood", "Oak": "Wood"}, DAYS[0], DAYS[14])
    with pytest.warns(dl.DataWarning, match="'Wood' passed to 'Elm', 'Oak'"):
        data = read(split, "table", None, max_delay=3)
    whole = relabelled(lists, {"Elm": "Wood", "Oak": "Wood"}, DAYS[0])
    assert data.counts.equals(read(whole, "table", None, max_delay=3).counts)
    with quietly():
        apart = read(split, "table", None, groups=[*PLACES, "Wood"])
    assert so_far(apart) == totals(lists[DAYS[-1]]).to_dict()


def test_a_label_is_followed_in_each_column_and_in_an_archive_of_changes():
    lists = {day: cases.assign(age=cases.index % 2) for day, cases in history(0, mean=60, churn=0).items()}
    keys = [*KEYS, "age"]

    def table(lists):
        return pd.concat(
            {day: totals(each, keys) for day, each in lists.items()}, names=["report_date"]
        ).reset_index()

    options = {"by": keys[1:], "max_delay": 3}
    clean = dl.Triangle.from_cumulative(table(relabelled(lists, {"Elm": "Ulmus"}, DAYS[0])), **options)
    rows = table(relabelled(lists, {"Elm": "Ulmus"}))
    for source in (rows, rows.drop_duplicates([*keys, "count"])):
        with pytest.warns(dl.DataWarning, match="'Elm' passed to 'Ulmus'"):
            assert dl.Triangle.from_cumulative(source, **options).counts.equals(clean.counts)


def test_one_group_that_leaves_as_another_joins_is_not_taken_for_it():
    lists = history(0, mean=60, churn=0)
    lists = {
        day: cases[cases["district"] != ("Oak" if day < DAYS[15] else "Elm")] for day, cases in lists.items()
    }
    with pytest.warns(dl.DataWarning) as said:
        data = read(lists, "table", None, max_delay=3)
    assert list(data.counts["district"]) == PLACES
    assert "stop listing 'Elm' just as they begin to list 'Oak'" in str(said[0].message)


@pytest.mark.parametrize("shape", SHAPES[:2])
@pytest.mark.parametrize("mean", [0.7, 30])
def test_cases_that_leave_a_rolling_window_are_not_withdrawn(mean, shape, tmp_path):
    lists = history(1, mean=mean, churn=0)
    recent = {
        day: cases[cases["reference_date"] > day - pd.Timedelta(days=10)] for day, cases in lists.items()
    }
    with quietly():
        assert so_far(read(recent, shape, tmp_path)) == totals(lists[DAYS[-1]]).to_dict()


@pytest.mark.parametrize("shape", SHAPES[:3])
def test_a_group_that_fails_to_upload_is_a_gap(shape, tmp_path):
    lists = history(0, mean=90, churn=0)
    before = totals(lists[DAYS[-3]]).loc[:, "Oak"].sum()
    lists |= {day: lists[day].query("district != 'Oak'") for day in DAYS[-2:]}
    with pytest.warns(dl.DataWarning, match="Oak had"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The history is too short")
        data = read(lists, shape, tmp_path)
    assert data.counts.sel(district="Oak").sum() == before


def test_a_large_row_that_disappears_is_kept_and_named():
    rows = stacked(history(0, mean=90, churn=0))
    kept = rows.query("not (report_date >= @DAYS[20] and reference_date == @DAYS[5] and district == 'Oak')")
    with pytest.warns(dl.DataWarning, match="not in any later snapshot"):
        data = dl.Triangle.from_cumulative(kept, by="district", max_delay=3)
    assert data.counts.equals(dl.Triangle.from_cumulative(rows, by="district", max_delay=3).counts)


def test_three_copies_of_a_line_list_are_not_added_together(tmp_path):
    lists = history(0, mean=20)
    with quietly():
        data = read({day: lists[day] for day in DAYS[-3:]}, "linelist", tmp_path)
    assert data.counts.sum() == len(lists[DAYS[-1]])


def test_cases_with_no_date_are_counted_once_however_often_they_are_listed():
    undated = pd.DataFrame({"report_date": DAYS, "district": "Ash", "count": np.arange(24) // 2})
    with quietly():
        data = dl.Triangle.from_cumulative(pd.concat([stacked(history(0)), undated]), by="district")
    assert data.account.loc["no reference date"].tolist() == [24, 11]


def test_snapshots_of_single_cases_in_one_table():
    lists = history(0, churn=0.3)
    cases = pd.concat(lists, names=["report_date", None])
    with quietly():
        data = dl.Triangle.from_cumulative(cases, count=None, by="district", max_delay=len(DAYS))
    assert so_far(data) == totals(lists[DAYS[-1]]).to_dict()


@pytest.mark.parametrize("mean", [1, 10, 300])
@pytest.mark.parametrize("wait", [1.5, 6, 20])
@pytest.mark.parametrize("files", [3, pytest.param(24, marks=pytest.mark.slow)])
def test_files_of_new_cases_are_added_together(mean, wait, files, tmp_path):
    rng = np.random.default_rng(0)
    onset = np.repeat(np.arange(-60, 24), rng.poisson(mean, 84))
    arrives = onset + rng.gamma(2, wait / 2, len(onset)).astype(int)
    cases = pd.DataFrame({"reference_date": DAYS[0] + pd.to_timedelta(onset, "D"), "district": "Ash"})
    lists = {day: cases[arrives == i] for i, day in list(enumerate(DAYS))[-files:]}
    with quietly():
        assert read(lists, "linelist", tmp_path).account.loc["read", "cases"] == sum(map(len, lists.values()))


def test_a_copy_with_no_row_of_a_rare_disease_shows_that_there_is_none(tmp_path):
    lists = history(0, mean=20)
    rare = pd.DataFrame({"reference_date": DAYS[[8, 9]], "district": "Yew"})
    lists |= {day: pd.concat([lists[day], rare]) for day in DAYS[10:20]}
    with quietly():
        data = read(lists, "linelist", tmp_path, where={"district": "Yew"})
    assert (data.now, data.counts.sum(), data.as_of(DAYS[15]).counts.sum()) == (DAYS[-1], 0, 2)


# The first copy, and back-fills


LONG = pd.date_range(MONDAY, periods=70)


@pytest.mark.parametrize("shape", ["snapshots", "changes"])
def test_what_the_first_copy_holds_of_earlier_dates_is_not_late(shape):
    lists = history(0, mean=100, churn=0, days=LONG)
    rows = stacked({day: lists[day] for day in LONG[45:]})
    with quietly():
        if shape == "snapshots":
            data = dl.Triangle.from_cumulative(rows, by="district")
        else:
            new = rows["count"] - rows.groupby(KEYS)["count"].shift(fill_value=0)
            data = dl.Triangle.from_counts(rows.assign(count=new), by="district")
        found = dl.nowcast(data, "y ~ district", draws=50).eventual().sum("district")
    assert data.max_delay == 3 and "by when 100% are in" in str(data)
    truth = totals(lists[LONG[-1]], "reference_date").to_numpy()
    assert (found[..., :-3] == truth[:-3]).all()
    np.testing.assert_allclose(found.median(DRAWS)[-3:], 100, rtol=0.35)


@pytest.mark.parametrize(("dates", "day"), [([0], 69), (range(6), 60), ([2], 45)])
def test_one_back_fill_counts_as_its_own_share(dates, day):
    rows = stacked(history(0, mean=100, churn=0, days=LONG))
    rows["count"] -= rows.groupby(KEYS)["count"].shift(fill_value=0)
    fill = {"reference_date": LONG[list(dates)], "report_date": LONG[day], "count": 72 // len(dates)}
    with quietly():
        data = dl.Triangle.from_counts(pd.concat([rows, pd.DataFrame(fill)]), max_delay=3)
        fit = dl.nowcast(data, "y ~ 1", draws=50)
    assert "by when 99% are in; suggested max_delay=3" in str(data)
    assert (fit.eventual() - fit.nowcast()).sum("reference_date").mean() == pytest.approx(72, abs=60)


def test_a_long_tail_that_recurs_is_no_back_fill():
    t, d = np.indices((70, 40)).reshape(2, -1)
    rows = pd.DataFrame({"reference_date": t, "report_date": t + d, "count": np.where(d == 0, 61, 1)})
    assert "by when 64% are in" in str(dl.Triangle.from_counts(rows[t + d < 70], max_delay=3))


# Names


LISTS = history(0, mean=20, churn=0, days=pd.date_range("2022-03-25", periods=14))
CLEAN = dl.Triangle.from_cumulative(stacked(LISTS), by="district", max_delay=3).counts


def write(folder, name, lists=LISTS):
    for day, cases in lists.items():
        (path := folder / name.format(day)).parent.mkdir(exist_ok=True, parents=True)
        totals(cases).to_csv(path)
    return folder


@pytest.mark.parametrize(
    "name",
    [
        *("{:%m-%d-%Y}.csv", "deaths_{:%d%m%Y}.csv", "{:%d.%m.%Y} 0630.csv", "covid-19-{:%m-%d-%y}.csv"),
        *("{:%y%m%d}_flu.csv", "{0.month}-{0.day}-{0.year}.csv", "{0.year}-{0.month}-{0.day}.csv"),
        *("COVID-19-deaths-{0.day}-{0:%B-%Y}.csv", "{:%B %d, %Y}.csv", "flu{:%d%b%y}.csv", "{:%Y-%b-%d}.csv"),
        *("{:%F}/flu.csv", "{:%Y/%m/%d}/flu.csv", "{:%Y/%m/%d}.csv", "{0:%Y/%B}/flu-{0:%F}.csv"),
        *("{:%d-%m-%Y}/data/flu.csv", "{:year=%Y/month=%m/day=%d}/part-0.csv"),
    ],
)
def test_any_spelling_of_the_names(name, tmp_path):
    folder = write(tmp_path / "Flu [live]", name)
    for source in (folder, folder / "**/*.csv"):
        assert dl.Triangle.from_cumulative(source, by="district", max_delay=3).counts.equals(CLEAN)


@pytest.mark.parametrize(("name", "frequency"), [("{:%G-W%V}.csv", "W-MON"), ("{:%Y-%m}.csv", "MS")])
def test_copies_named_by_their_week_or_month(name, frequency, tmp_path):
    lists = history(0, mean=20, churn=0, days=pd.date_range("2020-11-01", periods=14, freq=frequency))
    sources = write(tmp_path, name, lists), stacked(lists)
    named, clean = (dl.Triangle.from_cumulative(each, by="district", max_delay=3) for each in sources)
    assert named.counts.equals(clean.counts)


def test_an_order_that_cannot_be_told_is_asked_for(tmp_path):
    lists = history(0, mean=20, churn=0, days=pd.date_range("2022-03-01", periods=12))
    write(tmp_path, "{:%d-%m-%Y}.csv", lists)
    with pytest.raises(dl.DataError, match="dayfirst=True"):
        dl.Triangle.from_cumulative(tmp_path, by="district")
    assert dl.Triangle.from_cumulative(tmp_path, by="district", dayfirst=True).now == max(lists)
    for name in ("13-03-2022.csv", "14-03-2022.csv", "03-15-2022.csv"):
        (tmp_path / name).touch()
    with pytest.raises(dl.DataError, match=r"'03-15-2022\.csv' is not written in the same order"):
        dl.Triangle.from_cumulative(tmp_path, by="district")


def test_other_files_and_folders_beside_dated_ones_are_left_out(tmp_path):
    write(write(tmp_path, "{:%F}.csv") / "old", "{:%F}.csv")
    (tmp_path / "codes_220401.csv").touch()
    with pytest.warns(dl.DataWarning, match="codes_220401"):
        assert dl.Triangle.from_cumulative(tmp_path, by="district", max_delay=3).counts.equals(CLEAN)


def test_a_date_in_the_folders_own_name_dates_no_file(tmp_path, run):
    folder = write(tmp_path / "as of 28-04-2022", "{:%F}.csv")
    options = "--shape", "cumulative", "--by", "district", "--out"
    for name in ("overview.png", "overview_202204.png"):
        assert run("check", folder, *options, folder / name)[0] == 0
    write(tmp_path / "nested", "{:%F}/flu.csv")
    for target in ("nested/2022-03-25/flu.csv", "nested/2022-05-01.csv"):
        code, _, said = run("nowcast", "nested", *options, target)
        assert code == 2 and ("overwrite an input" in said or "would be read as one of" in said)


def test_an_error_names_the_copy_and_its_line(tmp_path):
    with (write(tmp_path, "{:%F}.csv") / "2022-03-25.csv").open("w") as file:
        file.write("reference_date,district,count\n2022-03-25,Ash,many\n")
    with pytest.raises(dl.DataError, match=r"line 2 of 2022-03-25\.csv"):
        dl.Triangle.from_cumulative(tmp_path, by="district")


# Git


def git(folder, *arguments):
    settings = "-c", "user.name=Agency", "-c", "user.email=data@example.org", "-c", "commit.gpgsign=false"
    subprocess.run(["git", "-C", folder, *settings, *arguments], check=True, capture_output=True)


def commit(folder, time):
    git(folder, "add", "--all")
    git(folder, "commit", "--allow-empty", "-m", "Update", f"--date={time}")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The file is broken each morning and mended each evening, and it is renamed part of the way through."""
    folder = tmp_path_factory.mktemp("agency")
    git(folder, "init")
    path = folder / "old.csv"
    path.write_text("in another layout\n1\n")
    commit(folder, "2022-03-01T12:00-0500")
    for i, (day, cases) in enumerate(LISTS.items()):
        if i == 7:
            (folder / "data").mkdir()
            path = path.rename(folder / "data/-cases [ü].csv")
            commit(folder, f"{day:%F}T06:00-0500")
        path.write_text("<html>")
        commit(folder, f"{day:%F}T07:00-0500")
        totals(cases).to_csv(path)
        commit(folder, f"{day:%F}T22:00-0500")
    path.write_text("not yet committed")
    return folder


def test_a_files_commits_are_its_copies(repository, run):
    path = repository / "data/-cases [ü].csv"
    with pytest.warns(dl.DataWarning, match="cannot be read, or that lack a column.*commit"):
        data = dl.Triangle.from_cumulative(dl.GitHistory(path), by="district", max_delay=3)
    assert data.counts.equals(CLEAN)
    code, said, _ = run("check", path, "--git-history", "--shape", "cumulative", "--by", "district")
    assert code == 0 and "14 commits were read" in said


def test_a_history_that_cannot_be_read(repository, tmp_path):
    for path, words in [
        (tmp_path / "a.csv", "Give a file in a clone"),
        (repository / "none.csv", "No commit has"),
        (repository, "is a folder"),
    ]:
        with pytest.raises(dl.DataError, match=words):
            dl.Triangle.from_cumulative(dl.GitHistory(path))
    # In Berlin each evening is the next day, whose morning then has the last word.
    history = dl.GitHistory(repository / "data/-cases [ü].csv")
    with quietly():
        assert dl.Triangle.from_cumulative(history, by="district", timezone="Europe/Berlin").now.day == 8
    git(tmp_path, "clone", "--depth=5", repository.as_uri(), "shallow")
    with pytest.warns(dl.DataWarning) as said:
        dl.Triangle.from_cumulative(dl.GitHistory(tmp_path / "shallow/data/-cases [ü].csv"), by="district")
    assert "--unshallow" in str(said[0].message)

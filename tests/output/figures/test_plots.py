import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import triangle

import delayformula as dl
from delayformula import plots

pytestmark = pytest.mark.dependencies

NAMES = {"East": "$\\bad{$", "North": "_hidden", "South": "<b>"}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def odd(outbreak):
    data = dl.Triangle.from_counts(outbreak.reports.replace(NAMES), by="region", max_delay=4)
    return dl.Model(
        "y ~ s(t, by=region, k=5) + (t|region)",
        "delay ~ psi(d, region) + te(t, d) + cc(report_dow) + t",
        data=data,
    ).fit("laplace", draws=25)


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit, **o: plots.reports(fit.data, **o),
        lambda fit, **o: plots.triangle(fit.data, last=20, **o),
        lambda fit, **o: plots.weekdays(fit.data, **o),
        lambda fit, **o: plots.nowcast(fit, horizon=3, **o),
        lambda fit, **o: plots.delay_curve(fit, **o),
        lambda fit, **o: plots.delay_summary(fit, **o),
        lambda fit, **o: plots.reproduction_number(fit, [0, 0.5, 0.5], horizon=2, **o),
        lambda fit, **o: plots.probability(fit.probability_of_rise(), **o),
        lambda fit, **o: plots.predictive(fit, what="delays", **o),
        lambda fit, **o: plots.predictive(fit.model, **o),
        lambda fit, **o: plots.effect(fit, "s(t)", horizon=2, **o),
    ],
)
@pytest.mark.slow
def test_plots_are_faceted_take_axes_and_keep_names_as_text(odd, draw):
    settings, axes = dict(plt.rcParams), draw(odd)
    assert {each.get_title("left").replace("\\$", "$") for each in axes} == set(NAMES.values())
    axes[0].figure.savefig(io.BytesIO(), dpi=30)  # a name read as mathematics would fail here
    _, own = plt.subplots()
    assert draw(odd, groups="<b>", ax=own) is own and own.has_data() and own.get_xlabel()
    assert settings == dict(plt.rcParams)
    with pytest.raises(dl.FitError, match="3 panels"):
        draw(odd, ax=own)


@pytest.mark.parametrize(
    "term", ["(t|region)", "te(t, d)", "cc(report_dow)", "psi(d)", "delay.t", "Intercept", "theta", "phi"]
)
def test_every_kind_of_effect_is_drawn(odd, term):
    axes = np.ravel(plots.effect(odd, term))
    axes[0].figure.savefig(io.BytesIO(), dpi=30)
    assert all(each.has_data() for each in axes)


def test_the_fan_shows_the_fits_numbers(fit, outbreak):
    lines = {
        line.get_label().strip(): line.get_ydata()
        for line in fit.plot(total=True, truth=outbreak.truth["total"]).lines
    }
    np.testing.assert_array_equal(lines["nowcast"], fit.summary(sum_over="region")["q0.5"])
    np.testing.assert_array_equal(lines["reported in the end"], outbreak.truth["total"].sum("region")[-4:])


def test_backtest_plots(odd):
    result = dl.backtest({"$a": odd.model, "_b": odd.model}, ["2024-01-25"], draws=10)
    axes = plots.scores(result)
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), result.scores()["wis"].sel(model="$a"))
    assert [text.get_text().strip() for text in axes.figure.legends[0].texts] == ["\\$a", "_b"]
    assert len(plots.coverage(result, by="region")) == 3


@pytest.mark.parametrize(
    ("options", "first", "last"),
    [
        ({"dates": 40}, "5 Jan\n2024", "9 Feb"),
        ({"dates": 12, "step": "week"}, "8 Jan\n2024", "18 Mar"),
        ({"dates": 14, "step": "month"}, "Jan\n2024", "Jan\n2025"),
        ({"dates": 300, "step": "week"}, "2024", "2029"),
    ],
)
def test_dates_are_labelled_plainly(options, first, last):
    axes = plots.reports(dl.simulate(groups=1, max_delay=2, **options).data)
    labels = [label.get_text() for label in axes.get_xticklabels()]
    assert (labels[0], labels[-1]) == (first, last) and 3 <= len(labels) <= 9


def test_the_axis_has_the_users_name_for_the_target(outbreak):
    data = dl.Triangle.from_counts(
        outbreak.reports.rename(columns={"count": "ICU_admissions"}), count="ICU_admissions"
    )
    plain, named = (dl.nowcast(data, f"{name} ~ 1", draws=5) for name in ("y", "deaths"))
    assert plain.plot().get_ylabel() == "ICU admissions a day" and named.plot().get_ylabel() == "Deaths a day"
    assert named.plot(target="calls").get_ylabel() == "Calls a day"


def test_late_reports_do_not_make_the_last_weekdays_look_quiet():
    bars = plots.weekdays(triangle(np.full((28, 1, 5), 10))).containers[0]
    np.testing.assert_allclose([bar.get_height() for bar in bars], 100 / 7)


def test_the_odd_days_of_a_shock_can_be_read_as_dates(outbreak):
    fit = dl.nowcast(outbreak.data, "y ~ t + region", "delay ~ shock(report_t)", draws=20)
    (axes,) = (each for each in plots.effects(fit) if "shock" in each.get_title("left"))
    days = axes.lines[0].get_xdata()
    assert axes.get_xlabel() == "Report date"
    assert (days[0], days[-1]) == (np.datetime64(outbreak.data.start), np.datetime64(outbreak.data.now))

"""Where the baseline meets another feature, an ordinary week stays ordinary and an outbreak is found."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, MONDAY, draw_counts, quietly, seasonal, table, weekly_fit

import delayformula as dl

MEANS = seasonal(5.0, 170, 2)
MEANS[-2, 1] += np.log(3)
COUNTS = draw_counts(MEANS, theta=200.0, phi=300.0)
ROWS, NOW = table(COUNTS, days=7), MONDAY + pd.Timedelta(weeks=169)
TOTAL = "y ~ rw(t) + (1|region)"
OPTIONS = {"by": "region", "max_delay": 4, "now": NOW, "window": 26, "draws": 100}


def withdrawn():
    counts = COUNTS.copy()
    wrong = np.random.default_rng(0).binomial(counts[..., 0], 0.8)
    counts[..., 0] += wrong
    counts[..., 3] -= wrong
    return weekly_fit(counts)


def undated():
    lost = np.random.default_rng(0).binomial(ROWS["count"], 0.3)
    rows = pd.concat(
        [ROWS.assign(count=ROWS["count"] - lost), ROWS.assign(count=lost, reference_date=pd.NaT)]
    )
    return dl.nowcast(rows, TOTAL, missing_dates=True, **OPTIONS)


def snapshot():
    rows = (
        ROWS[ROWS["report_date"] <= NOW].groupby(["reference_date", "region"], as_index=False)["count"].sum()
    )
    delay = (COUNTS.sum((0, 1)) / COUNTS.sum()).tolist()
    return dl.nowcast(rows, TOTAL, shape="snapshot", delay_prior=delay, delay_doubt=0.05, **OPTIONS)


FEATURES = {
    "withdrawals": withdrawn,
    "missing dates": undated,
    "snapshot": snapshot,
    "part": lambda: dl.nowcast(
        ROWS, "share ~ region", whole=weekly_fit(draw_counts(seasonal(8.0, 170, 2), seed=1)), **OPTIONS
    ),
    "leader": lambda: dl.nowcast(ROWS, f"{TOTAL} + lagged(a)", leading={"a": weekly_fit(COUNTS)}, **OPTIONS),
    "gap": lambda: weekly_fit(COUNTS, gaps={"g0": f"{NOW - pd.Timedelta(weeks=2):%F}..{NOW:%F}"}),
    "unknown": lambda: weekly_fit(COUNTS, unknown={"g0": f"{NOW - pd.Timedelta(weeks=3):%F}"}),
    "lumped delays": lambda: weekly_fit(COUNTS, modelled_delays=2),
    "zeros": lambda: weekly_fit(COUNTS, "zi ~ 1"),
    "reporting": lambda: weekly_fit(COUNTS, "reporting ~ 1", priors="reporting.Intercept ~ normal(0, 0.1)"),
    "marginal": lambda: weekly_fit(COUNTS, family="marginal"),
    "direct": lambda: weekly_fit(COUNTS, family="direct"),
    "parametric": lambda: weekly_fit(COUNTS, 'delay ~ psi(d, dist="gamma")'),
    "default": lambda: dl.nowcast(ROWS, **OPTIONS),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("feature", FEATURES)
def test_one_alert_and_no_other(feature, tmp_path):
    with quietly():
        fit = FEATURES[feature]()
    table = fit.alerts(0.001).query("alert")
    assert (NOW - pd.Timedelta(weeks=1), "g1") in zip(table["reference_date"], table["region"], strict=True)
    assert "g0" not in table["region"].values
    usual = fit.baseline().mean(DRAWS) / np.exp(seasonal(5.0, 26, 2))
    assert float(usual.mean()) == pytest.approx(1, abs=0.08)
    fit.report(tmp_path / "a.json", hide_below=5)
    assert [bool(each["alerts"]) for each in json.loads((tmp_path / "a.json").read_text())["groups"]][1]

"""Every feature, as a change to one level feed whose truth is known. `test_features.py` tries each pair.

A built-in family joins by being in `FAMILIES`. Any other feature is a function here, under `@feature`; and a
test fails for a process, an option of `Model` or a term that acts after the fit, until one covers it.
"""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from helpers import MONDAY, daily, table

import delayformula as dl
from delayformula.model.registry import FAMILIES

DATES, LEVEL = 49, 500
DAYS = pd.date_range(MONDAY, periods=DATES + 14)
SHARES = np.array([0.4, 0.3, 0.15, 0.1, 0.05])


@dataclass
class Case:
    """The feed, how it is read, and its model."""

    groups: int = 1
    pattern: np.ndarray = field(default_factory=lambda: np.ones(len(DAYS)))  # multiplies the mean
    answer: float = 1  # the answer's mean, as a share of the feed's
    spoils: list = field(default_factory=list)  # each changes the table of reports
    reading: dict = field(default_factory=dict)
    edits: list = field(default_factory=list)
    options: dict = field(default_factory=dict)
    covariates: dict = field(default_factory=dict)
    leaders: list = field(default_factory=list)
    members: list | None = None
    is_part: bool = False
    has_history: bool = False

    @property
    def next_week(self):
        """The true mean of the answer, summed over the seven days after now and over the groups."""
        return LEVEL * self.groups * self.answer * self.pattern[DATES : DATES + 7].sum()

    def fit(self):
        rng, options = np.random.default_rng(0), dict(self.options)
        pattern = self.pattern[:DATES, None]
        if self.is_part:
            options["whole"], whole = other_series("whole", self.groups)
            totals = rng.binomial(whole, pattern / 5)
        else:
            totals = rng.poisson(LEVEL * pattern * rng.gamma(1000, 1 / 1000, (DATES, self.groups)))
        rows = table(rng.multinomial(totals, SHARES))
        for _, spoil in sorted(self.spoils, key=lambda each: each[0]):
            rows = spoil(rows, rng)
        data = read(rows, **self.reading)
        if self.has_history:
            days = pd.date_range(end=MONDAY, periods=71)[:-1]
            older = pd.DataFrame({"reference_date": days}).merge(rows[["region"]].drop_duplicates(), "cross")
            data = data.with_history(older.assign(count=rng.poisson(LEVEL, len(older))))
        if self.leaders:
            options["leading"] = {name: other_series(name, self.groups)[0] for name in self.leaders}
        if self.covariates:
            options["covariates"] = daily(**self.covariates)
        edits = [each(self) if callable(each) else each for each in self.edits]
        model = dl.Model(*edits, data=data, **options)
        if self.members is None:
            return model.fit("laplace", draws=100)
        others = list(dl.Ensemble(data=data).models.values())[1:2]
        return dl.Ensemble(model, *others, *self.members).fit(draws=100)


def read(rows, **options):
    return dl.Triangle.from_counts(rows, by="region", max_delay=4, now=DAYS[DATES - 1], **options)


@functools.cache
def other_series(name, groups):
    """Its fit and its totals. It is level too, but each day has noise of its own."""
    rng = np.random.default_rng(list(name.encode()))
    totals = rng.negative_binomial(50, 50 / (50 + 5 * LEVEL), (DATES, groups))
    return dl.nowcast(read(table(rng.multinomial(totals, SHARES))), draws=100), totals


class Feature(NamedTuple):
    change: object
    words: str  # a pattern, by which a refusal names it
    covers: tuple  # options, processes and terms
    excludes: str | None  # features that share this are alternatives, and make no pair


FEATURES = {}


def feature(*covers, words="", excludes=None):
    def register(change, name=None):
        FEATURES[name or change.__name__] = Feature(change, words, covers, excludes)

    return register


for family in [*FAMILIES.keys() - {"gdm"}, "zero_inflated"]:
    feature("family", words="family=", excludes="family")(
        lambda case, family=family: case.options.update(family=family), family
    )


@feature()
def groups(case):
    case.groups = 2


@feature()
def weekdays(case):
    case.pattern *= np.where(DAYS.dayofweek > 4, 0.7, 1.12)


@feature("holidays")
def holidays(case):
    case.options["holidays"] = list(DAYS[[9, 24, 38, 50]])
    case.pattern[[9, 24, 38, 50]] *= 0.5


@feature("covariates")
def covariate(case):
    case.covariates["campaign"] = campaign = 1.0 * np.isin(np.arange(len(DAYS)), [2, 3, 4, 8, 11])
    case.pattern *= 1 + campaign / 2
    case.edits.append(". ~ . + campaign")


@feature()
def history(case):
    case.has_history = True


def _put_off(rows, is_shut):
    while (late := is_shut(rows["report_date"])).any():
        rows = rows.assign(report_date=rows["report_date"] + pd.to_timedelta(1 * late, "D"))
    return rows


@feature()
def closed_sundays(case):
    case.reading["no_reports"] = "Sunday"
    case.spoils.append((2, lambda rows, _: _put_off(rows, lambda days: days.dt.dayofweek == 6)))


@feature()
def gap(case):
    case.reading["gaps"] = [str(DAYS[44].date())]
    case.spoils.append((1, lambda rows, _: _put_off(rows, lambda days: days == DAYS[44])))


@feature("withdrawals", words="[Ww]ithdrawals")
def withdrawals(case):
    def spoil(rows, rng):
        """Some of the first reports are taken back on the last day, when few others come."""
        first = rows[rows["report_date"] == rows["reference_date"]].dropna()
        extra = first.assign(count=rng.poisson(LEVEL / 12, len(first)))
        back = extra.assign(report_date=extra["report_date"] + pd.Timedelta(days=4), count=-extra["count"])
        return pd.concat([rows, extra, back], ignore_index=True)

    case.spoils.append((0, spoil))


@feature("missing_dates", words="missing dates")
def missing_dates(case):
    def spoil(rows, rng):
        lost = rng.binomial(rows["count"].clip(0), 0.15)
        undated = rows.assign(count=lost, reference_date=pd.NaT)
        return pd.concat([rows.assign(count=rows["count"] - lost), undated], ignore_index=True)

    case.options["missing_dates"] = True
    case.spoils.append((3, spoil))


@feature("reporting", "priors", words="Under-reporting")
def under_reporting(case):
    case.options["priors"] = {"reporting.Intercept": "normal(0, 0.3)"}
    case.edits.append("reporting ~ .")


@feature("confirmation")
def own_left_side(case):
    case.covariates |= {"tested": 40, "positive": np.random.default_rng(0).binomial(40, 0.5, len(DAYS))}
    case.edits.append("confirmed ~ .")
    case.answer /= 2


@feature("whole", words="whole=")
def part(case):
    case.is_part = True


@feature("leading", "follow", words=r"follow\(\)")
def follow(case):
    case.leaders.append("early")
    case.edits.append(". ~ . + follow(early)")


@feature("lagged", words=r"lagged\(\)")
def lagged(case):
    case.leaders.append("source")
    case.edits.append(
        lambda case: f". ~ .{'' if case.is_part else ' - follow(source)'} + lagged(source, mean=5, sd=3)"
    )


@feature("link")
def hazard_link(case):
    case.options["link"] = "hazard"


@feature("modelled_delays")
def few_delays(case):
    case.options["modelled_delays"] = 2


@feature("delay_prior", "delay_doubt", words="delay_prior")
def delay_prior(case):
    case.options |= {"delay_prior": list(SHARES), "delay_doubt": 0.4}


@feature(words="dist=", excludes="delay")
def parametric_delay(case):
    def edit(case):
        old = "psi(d, region)" if case.groups > 1 else "psi(d)"
        return f'delay ~ . - {old} + psi(d, dist="gamma") + (1|d)'

    case.edits.append(edit)


@feature("delay_parameters", words="dist=", excludes="delay")
def delay_parameters(case):
    case.edits += ['delay ~ psi(d, dist="gamma") + (1|d)', "mean ~ s(t, k=4)"]


@feature("zero_inflation", words="[Zz]ero inflation")
def zeros(case):
    case.edits.append("zi ~ .")


@feature()
def unknown_date(case):
    case.reading["unknown"] = str(DAYS[30].date())
    case.spoils.append(
        (
            4,
            lambda rows, _: rows.assign(
                count=rows["count"] * np.where(rows["reference_date"] == DAYS[30], 10, 1)
            ),
        )
    )


@feature("same_weekday")
def ensemble(case):
    case.members = ["same_weekday"]


@feature("widened")
def own_stage(case):
    case.edits.append(". ~ . + widened(times=1.2)")


@feature("fading", "ahead", words=r"fading\(\)")
def own_forecaster(case):
    case.edits.append(lambda case: f". ~ .{'' if case.is_part else ' - ahead()'} + fading()")

"""The few facts about a fit that are shown when it is printed."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd

from delayformula.inference.sample import ADOPTED
from delayformula.model.display import formulas, headline
from delayformula.model.leading.leader import mean_lag

from .effects import term_table
from .posterior import Posterior
from .ratios import lag_weights


def _tuning(account: Mapping[str, float]) -> str:
    """What NUTS chose, as the end of a sentence."""
    if "transitions" not in account:
        return ""
    text = f", from {account['transitions']:,.0f} transitions each after {account['warmup']:,.0f} for tuning"
    if account["attempts"] > 1:
        text += (
            f"; after trouble it began again with shorter steps (target_accept={account['target_accept']})"
        )
    if moved := account["moved_chains"]:
        text += f"; a stuck chain was moved to another's place ({moved:.0f} in all)"
    return text


def overview(posterior: Posterior, advises: bool = True) -> tuple[dict[str, str], pd.DataFrame]:
    """Labelled lines, and a table of the last few dates. If it `advises`, it names methods of `Fit`."""
    settings, spec = posterior.settings, posterior.spec
    name = {"nuts": "NUTS", "laplace": "Laplace"}.get(settings.method, "Your own NumPyro run")
    method = f"{name}, {settings.chains} × {settings.draws:,} draws{_tuning(posterior.sample.checks)}"
    verdict = "the computation is doubtful" if posterior.problems else "the computation passed"
    if settings.method == ADOPTED and not posterior.problems:
        verdict = "the draws mix well, which does not show that they are of the posterior"
    facts = {"Model": headline(spec)}
    for formula in formulas(spec):
        left, _, right = formula.partition("~")
        facts[f"{left.strip()} ~"] = right.strip()
    inputs, said = spec.variables.inputs, [stage.facts(posterior.fitted) for stage in posterior.stages]
    if inputs.lagged:
        name = inputs.lagged[0]
        said.append(
            (
                "Led by",
                f"{name}, {mean_lag(lag_weights(posterior, name), inputs.series[name].leader.data.step)}",
            )
        )
    for label, text in said:
        facts[label] = f"{facts[label]}; {text}" if label in facts else text
    facts |= {
        "Method": method,
        "Checks": f"{verdict}." + " For what the model lacks, call fit.check()." * advises,
    }
    if posterior.members and advises:
        facts["Record"] = str(
            posterior.known_record or "fit.record replays past dates, to show how well it does."
        )
    first = max(spec.dates - 5, 0)
    low, median, high = np.quantile(
        posterior.totals(0, first).sum(-1), [0.025, 0.5, 0.975], axis=0, method="inverted_cdf"
    )
    reported = np.nansum(spec.data.counts[first:], axis=(1, 2)).astype(np.int64)
    table = {"reported": reported, "nowcast": median, "2.5%": low, "97.5%": high}
    return facts, pd.DataFrame(table, spec.data.date_labels()[first:]).rename_axis(
        columns="all groups" if spec.data.by else None
    )


def as_line(label: str, text: str) -> str:
    """One of those facts. A formula is left so that it can be copied."""
    if label.endswith("~"):
        return f"{'':8}{label} {text}"
    return textwrap.fill(f"{label + ':':<8}{text}", 110, subsequent_indent=" " * 8)


def terms_shown(posterior: Posterior) -> pd.DataFrame:
    """The table of terms, with no more digits than a reader needs."""
    table = term_table(posterior).query("coefficients > 0").set_index(["formula", "term"])
    return table.round({"edf": 1, "mean": 2, "size": 2}) + 0  # so that no zero is negative


def diagnostics(posterior: Posterior) -> pd.DataFrame:
    """See `Fit.diagnostics`."""
    return pd.DataFrame(posterior.checks).drop(columns="advice")

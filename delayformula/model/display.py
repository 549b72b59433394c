"""A model as text, HTML and LaTeX: its formulas, terms and every prior."""

from __future__ import annotations

from delayformula.support.markup import card

from .equations import Text, equations, latex, mathml
from .specification import Specification


def headline(spec: Specification) -> str:
    """One line on the family and the data."""
    data = spec.data
    groups = f", {spec.groups:,} group{'s' * (spec.groups > 1)}" if data.by else ""
    modelled = f" ({spec.delays} modelled)" if spec.delays < data.max_delay else ""
    return (
        f"{spec.likelihood.family.title} model, {spec.likelihood.link} link: "
        f"{data.calendar.units(spec.dates)}{groups}, delays 0 to {data.max_delay}{modelled}"
    )


def formulas(spec: Specification) -> tuple[str, ...]:
    """The model's, and any that was given for the baseline."""
    return *spec.texts, *filter(None, [spec.definition.baseline])


def as_text(spec: Specification) -> str:
    lines = [headline(spec)]
    width = max(len(prior.name) for prior in spec.priors)
    for role, terms in spec.terms.items():
        lines += ["", spec.formulas[role].text] if role in spec.formulas else [""]
        for term in terms:
            lines.append(f"{'  ' * (role in spec.formulas)}{term.label}: {term.meaning}")
            lines += [
                f"    {prior.name:<{width}} ~ {prior}" for block in term.blocks for prior in block.priors
            ]
    if spec.definition.baseline:
        lines += ["", spec.definition.baseline, "  fitted apart, to the settled totals"]
    return "\n".join(lines)


def as_html(spec: Specification) -> str:
    def typeset(rows: list[list[str]]) -> str:
        return "".join(f'<div style="padding:3px 0;overflow:auto hidden">{mathml(row)}</div>' for row in rows)

    key = "t is the reference date, g the group and d the delay; y is the total and z the count at one delay."
    notes = [spec.likelihood.family.notation, *(each.notation for each in spec.processes)]
    key = " ".join([key, *filter(None, notes)])
    html = f"{typeset(equations(spec))}<p>{key}</p><strong>Priors</strong>{typeset(_prior_equations(spec))}"
    return card(headline(spec), {text.partition("~")[0].strip(): text for text in formulas(spec)}, html=html)


def _prior_equations(spec: Specification) -> list[list[str]]:
    return [[Text(prior.name), "∼", Text(prior)] for prior in spec.priors]


def as_latex(spec: Specification) -> str:
    rows = " \\\\\n".join(map(latex, equations(spec) + _prior_equations(spec)))
    return f"$$\\begin{{aligned}}\n{rows}\n\\end{{aligned}}$$"


def _spelled(distribution: object) -> str:
    from delayformula.language.priors.numpyro_priors import describe  # JAX is slow to import

    return describe(distribution)


def arguments(spec: Specification) -> list[str]:
    """What rebuilds a model: its formulas, and a line of any options that are not `Model`'s defaults."""
    definition, priors = spec.definition, spec.definition.priors
    usual = {"link": "survivor", "family": "gdm", "modelled_delays": None, "withdrawals": True}
    given = [
        f"{name}={value!r}"
        for name, default in usual.items()
        if (value := getattr(definition, name)) != default
    ]
    own = {
        name: each if isinstance(each, str | float | int) else _spelled(each)
        for name, each in priors.given.items()
    }
    if chosen := [each for each in (priors.preset, own) if each and each != "default"]:
        given.append(f"priors={chosen if chosen[1:] else chosen[0]!r}")
    if isinstance(definition.holidays, str):
        given.append(f"holidays={definition.holidays!r}")
    # The rest are tables and fits, which are named and not spelled out.
    others = {
        "holidays": definition.holidays is not None and not isinstance(definition.holidays, str),
        "covariates": definition.covariates,
        "graphs": definition.graphs,
        "leading": spec.variables.inputs.leaders,
        "whole": spec.is_part,
        "delay_prior": definition.delay_prior,
    }
    given += [f"{name}=..." for name, value in others.items() if value]
    return [*formulas(spec), ", ".join(given)] if given else list(formulas(spec))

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
    return "\n".join(lines)


def as_html(spec: Specification) -> str:
    def typeset(rows: list[list[str]]) -> str:
        return "".join(f'<div style="padding:3px 0;overflow:auto hidden">{mathml(row)}</div>' for row in rows)

    key = "t is the reference date, g the group and d the delay; y is the total and z the count at one delay."
    key += " w is the count withdrawn." * ("withdrawn" in spec.terms)
    key += " Of the n cases reported on t, u have no reference date." * ("missing" in spec.terms)
    html = f"{typeset(equations(spec))}<p>{key}</p><strong>Priors</strong>{typeset(_prior_equations(spec))}"
    return card(
        headline(spec), {spec.name(role): formula.text for role, formula in spec.formulas.items()}, html=html
    )


def _prior_equations(spec: Specification) -> list[list[str]]:
    return [[Text(prior.name), "∼", Text(prior)] for prior in spec.priors]


def as_latex(spec: Specification) -> str:
    rows = " \\\\\n".join(map(latex, equations(spec) + _prior_equations(spec)))
    return f"$$\\begin{{aligned}}\n{rows}\n\\end{{aligned}}$$"

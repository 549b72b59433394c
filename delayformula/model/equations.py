"""A model's equations, written once in a small notation and typeset as MathML or LaTeX.

In that notation, words are separated by spaces, ``a_b`` is a subscript, and a `Text` is shown as it is.
"""

from __future__ import annotations

import re
from html import escape

from .leading.leader import WHOLE
from .sides.registry import SIDES
from .specification import Specification

_LATEX = {
    "λ": r"\lambda",
    "θ": r"\theta",
    "φ": r"\phi",
    "ν": r"\nu",
    "π": r"\pi",
    "μ": r"\mu",
    "ω": r"\omega",
    "ρ": r"\rho",
    "κ": r"\kappa",
    "∼": r"\sim",
    "−": "-",
    "Σ": r"\sum",
    "|": r"\mid",
}
_TEXT_IN_LATEX = {"\\": r"\backslash", "^": r"\wedge", "~": r"\sim", "<": "<", ">": ">", "|": "|"} | {
    c: f"\\{c}" for c in "#$%&_{}"
}


class Text(str):
    """Words that came from the user."""


Equation = list[str]


def _sum(spec: Specification, role: str, by_delay: bool | None = None) -> Equation:
    """The terms of one formula; optionally only those that do, or do not, shift the hazard."""
    shifts = spec.slots.get("cell")
    labels = [
        term.label
        for term in spec.terms[role]
        if by_delay is None
        or by_delay == bool(shifts and (term in shifts.offsets or {*term.blocks} & {*shifts.blocks}))
    ]
    return [word for label in labels for word in ("+", Text(label))][1:] or ["0"]


def equations(spec: Specification) -> list[Equation]:
    """The likelihood, then each predictor."""
    link = spec.likelihood.link
    lines = [
        line.replace("( λ_tg", "( π_tg λ_tg") if "reporting" in spec.slots else line
        for line in spec.likelihood.family.equations
    ]
    is_poisson = spec.has_poisson_total
    if is_poisson:
        lines = [line.replace("NegativeBinomial", "Poisson").replace(" , θ_tg", "") for line in lines]
    if "withdrawn" in spec.terms:
        lines.append("w_tgd ∼ BetaBinomial ( Σ_j<d ( z_tgj − w_tgj ) , ω_tgd κ_tgd , ( 1 − ω_tgd ) κ_tgd )")
    if "missing" in spec.terms:
        lines.append("u_tg ∼ BetaBinomial ( n_tg , m_tg ρ_tg , ( 1 − m_tg ) ρ_tg )")
    result = [line.split() for line in lines]
    if spec.is_part:
        result += [["λ_tg", "=", Text(WHOLE)], ["logit", "π_tg", "=", *_sum(spec, "y")]]
    else:
        result.append(["log", "λ_tg", "=", *_sum(spec, "y")])
    if link == "survivor":
        hazard = ["(", "S_tgd", "−", "S_tg,d−1", ")", "/", "(", "1", "−", "S_tg,d−1", ")"]
        result.append(["probit", "S_tgd", "=", *_sum(spec, "delay", by_delay=False)])
        if "cell" in spec.slots:
            result.append(
                ["logit", "ν_tgd", "=", "logit", "(", *hazard, ")", "+", *_sum(spec, "delay", by_delay=True)]
            )
        else:
            result.append(["ν_tgd", "=", *hazard])
    else:
        result.append(
            [*(["logit", "ν_tgd"] if link == "hazard" else ["log", "μ_tgd"]), "=", *_sum(spec, "delay")]
        )
    for role, side in SIDES.items():
        if role in spec.formulas and role not in ("y", "delay", "theta" * is_poisson):
            result.append([*side.symbol.split(), "=", *_sum(spec, role)])
    return result


def mathml(equation: Equation) -> str:
    """Browsers typeset this themselves, with no script to load."""

    def word(text: str) -> str:
        if isinstance(text, Text):
            return f"<mtext>{escape(text)}</mtext>"
        base, _, subscript = text.partition("_")
        if subscript:
            return f"<msub>{word(base)}<mrow>{''.join(map(word, subscript))}</mrow></msub>"
        tag = "mn" if text.isdigit() else "mi" if text.isalpha() and text != "Σ" else "mo"
        space = '<mspace width="0.2em"></mspace>' * (text in ("log", "logit", "probit"))
        return f"<{tag}>{escape(text)}</{tag}>{space}"

    return f"<math>{''.join(map(word, equation))}</math>"


def latex(equation: Equation) -> str:
    """A row of an ``aligned`` environment."""

    def word(text: str) -> str:
        if isinstance(text, Text):
            # Text mode has no escapes that MathJax and TeX share, so special characters are set as symbols.
            parts = re.split(f"([{re.escape(''.join(_TEXT_IN_LATEX))}])", text)
            return "".join(
                f"{{{_TEXT_IN_LATEX[p]}}}" if p in _TEXT_IN_LATEX else rf"\text{{{p}}}" for p in parts if p
            )
        base, _, subscript = text.partition("_")
        if subscript:
            return f"{word(base)}_{{{' '.join(map(word, subscript))}}}"
        return "&" * (text in "=∼") + _LATEX.get(text, rf"\operatorname{{{text}}}" if len(text) > 1 else text)

    return " ".join(map(word, equation))

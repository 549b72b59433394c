"""A model's equations, written once in a small notation and typeset as MathML or LaTeX.

In that notation, words are separated by spaces, ``a_b`` is a subscript, and a `Text` is shown as it is.
"""

from __future__ import annotations

import re
from html import escape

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
_WITHOUT_THETA = (
    ("BetaBinomial ( N_tg , θ_tg , θ_tg ( 1 − π_tg ) / π_tg )", "Binomial ( N_tg , π_tg )"),
    ("NegativeBinomial", "Poisson"),
    (" , θ_tg", ""),
)


class Text(str):
    """Words that came from the user."""


Equation = list[str]


def _sum(spec: Specification, role: str, by_delay: bool | None = None) -> Equation:
    """The terms of one formula; optionally only those that do, or do not, shift the hazard."""
    shifts = spec.slots.get("cell")
    labels = [
        term.label
        for term in spec.terms[role]
        if term.action is None  # a forecaster or a stage is no part of the sum
        if by_delay is None
        or by_delay == bool(shifts and (term in shifts.offsets or {*term.blocks} & {*shifts.blocks}))
    ]
    return [word for label in labels for word in ("+", Text(label))][1:] or ["0"]


def equations(spec: Specification) -> list[Equation]:
    """The likelihood, then each predictor."""
    link = spec.likelihood.link
    family, lines = spec.likelihood.family, list(spec.likelihood.family.equations)
    for process in spec.processes:
        lines = process.equations(lines)
    is_poisson = spec.has_poisson_total
    if is_poisson:
        for old, new in _WITHOUT_THETA:
            lines = [line.replace(old, new) for line in lines]
    result = (
        [line.split() for line in lines]
        if family.equations
        else [["y_tg", ",", "z_tgd", "∼", Text(family.title)], *map(str.split, lines)]
    )
    result.append([*spec.sides["y"].symbol.split(), "=", *_sum(spec, "y")])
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
    for role, side in spec.sides.items():
        if role in spec.formulas and role not in ("y", "delay", "theta" * is_poisson):
            result.append([*(side.symbol.split() or [Text(role)]), "=", *_sum(spec, role)])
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

"""Bring the header of an older file up to date, with the meaning that it had."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, cast

from delayformula.errors import FormulaError
from delayformula.language.formula.expression import literal
from delayformula.language.formula.parser import function_calls, in_python_style, separated, summands_of
from delayformula.language.formula.source import Span
from delayformula.language.formula.syntax import AS_IN_PYTHON, parse_expression, written
from delayformula.language.terms.registry import OURS, kind_of, parse_formula
from delayformula.language.terms.smooth import possible_multiplier

from .triangles import table_from_json

_ABSENT_AT_FIRST: dict[str, Any] = {
    "holidays": None,
    "country": None,
    "withdrawals": True,
    "models_withdrawals": False,
    "record": None,
    "missing_dates": False,
    "variant": "flexible",
    "shares": None,
    "dynamics": None,
    "others": {},
    "delay_prior": None,
    "relations": {},
    "plug_ins": None,
    "baseline": None,
}


def _expressions(text: str) -> Iterator[tuple[Span, str]]:
    """Where each expression stands, and the text that was run for it."""
    formula = parse_formula(text)
    of_terms = [call.span for call in formula.calls] + [random.span for random in formula.random]
    fixed = [span for _, span in summands_of(formula.fixed.span) if span not in of_terms]
    for span in fixed + [random.effects.span for random in formula.random]:
        for call in function_calls(span):
            yield call, in_python_style(call.text) or call.text  # which took ^ for Python's weakest operator
    spans = [factor.span for random in formula.random for factor in random.groups]
    for term in formula.calls:
        for argument in (*term.arguments, *(value for name, value in term.options.items() if name == "by")):
            spans += argument.split(":")
    yield from ((span, span.text) for span in spans)


def _spelled_out(text: str) -> tuple[str, dict[str, str]]:
    """A formula that means today what `text` meant then; and the labels that change with it."""
    changes, labels = {}, {}
    for span, was_run in _expressions(text):
        with suppress(FormulaError):  # a plug-in's argument need not be an expression
            meant = parse_expression(span, was_run, AS_IN_PYTHON)
            if meant != parse_expression(span, span.text.strip("{}")):
                labels[" ".join(was_run.split())] = written(meant)
                changes[span] = f"{{{written(meant)}}}" if span.text.startswith("{") else written(meant)
    for span in sorted(changes, key=lambda span: -span.start):
        text = text[: span.start] + changes[span] + text[span.end :]
    return text, labels


def _in_rs_precedence(header: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 and 2 read expressions as Python does. Where R differs, brackets are added."""
    formulas, changes = zip(*map(_spelled_out, header["formulas"]), strict=True)

    def renamed(name: str) -> str:
        for old, new in (pair for labels in changes for pair in labels.items()):
            name = name.replace(old, new)
        return name

    priors = {
        key: {renamed(name): p for name, p in header[key].items()} for key in ("priors", "given_priors")
    }
    return header | priors | {"formulas": formulas, "blocks": list(map(renamed, header["blocks"]))}


def _grouped(text: str, labelled: Collection[str]) -> str:
    """Before format 6, ``by=`` always made groups. So ``pool=True`` goes wherever it might now multiply."""
    for call in reversed(parse_formula(text).calls):
        factor = possible_multiplier(call)
        if factor and call.name.text != "psi" and factor.text not in labelled:
            text = f"{text[: call.span.end - 1]}, pool=True{text[call.span.end - 1 :]}"
    return text


def _with_half_of_c(text: str) -> str:
    """Before format 11, the `c` of ``gp`` multiplied half of the range."""
    for call in reversed(parse_formula(text).calls):
        if kind_of(call) is OURS["gp"] and (span := call.options.get("c")):
            text = f"{text[: span.start]}{cast(float, literal(span)) / 2!r}{text[span.end :]}"
    return text


def _rewritten(model: dict[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """With one change made to each of its formulas, and to those of its members."""
    changed = dict(model)
    if "formulas" in model:
        changed["formulas"] = [change(each) for text in model["formulas"] for each in separated(text)]
    if isinstance(model.get("missing_dates"), str):
        changed["missing_dates"] = change(model["missing_dates"])
    if "members" in model:
        changed["members"] = [
            each | {"model": each["model"] and _rewritten(each["model"], change)} for each in model["members"]
        ]
    return changed


def _left_to_the_sampler(settings: dict[str, Any]) -> dict[str, Any]:
    """Before format 9 a file does not say which were given, so its defaults are taken not to be."""
    unset = {
        name: None for name, value in (("warmup", 150), ("target_accept", 0.85)) if settings[name] == value
    }
    return (
        settings
        | unset
        | {"draws_given": settings["draws"] != (750 if settings["method"] == "nuts" else 250)}
    )


def migrated(header: dict[str, Any], version: int) -> dict[str, Any]:
    """The header that today's release would have written."""
    header = _ABSENT_AT_FIRST | header
    if version < 7:  # spaces were tidied even inside a column's name, and such a file did not open
        for name in header["data"]["by"]:
            tidied = "`" + re.sub(r"\s+", " ", name) + "`"
            header["formulas"] = [text.replace(tidied, f"`{name}`") for text in header["formulas"]]
    if version < 3:
        header = _in_rs_precedence(header)
    if version < 6:
        tables = map(table_from_json, header["covariates"])
        texts = [name for table in tables for name in table.select_dtypes(exclude="number")]
        header = _rewritten(header, partial(_grouped, labelled=[*header["data"]["by"], *texts]))
    if version < 9:
        header["settings"] = _left_to_the_sampler(header["settings"])
    if version < 10:
        header["is_early_share"] = "whole" in header["others"]
    if version < 11:
        header = _rewritten(header, _with_half_of_c) | {"edition": 1}
    return header

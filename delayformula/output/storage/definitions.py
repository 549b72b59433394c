"""What the user asked for, as plain data: a model's definition, and an ensemble's members."""

from __future__ import annotations

import json
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from delayformula.data.reading.covariates import read_covariates
from delayformula.data.reading.holidays import holiday_days, is_country
from delayformula.data.triangle.cells import Cells
from delayformula.errors import DelayFormulaError, FitError, FormulaError
from delayformula.language.formula.parser import separated
from delayformula.language.priors.book import Choices
from delayformula.language.priors.prior import describe, with_numpyro
from delayformula.language.priors.spelling import Given
from delayformula.language.priors.standard import Standard
from delayformula.language.terms.registry import unshadowed
from delayformula.language.terms.spatial import neighbour_lists
from delayformula.model.definition import Definition
from delayformula.model.durations import KnownDelay
from delayformula.model.leading.leader import Leader
from delayformula.model.registry import PROCESSES
from delayformula.model.specification import Specification, specify
from delayformula.predict.ensemble.members import (
    MEMBERS,
    Absent,
    Entry,
    Member,
    ModelMember,
    PastCorrections,
    key_of,
)
from delayformula.support.plug_ins import PLUG_INS

from .triangles import Column, table_as_json, table_from_json

if TYPE_CHECKING:
    import numpyro.distributions as dist


def priors_as_json(priors: Mapping[str, Given | Standard]) -> dict[str, object]:
    """By name. One that would not come back the same is refused."""
    result: dict[str, object] = {}
    for name, distribution in priors.items():
        if isinstance(distribution, Standard):  # as NumPyro's twin would be written, without the wait for JAX
            values = (np.asarray(each).tolist() for each in distribution.arguments)
            arguments = dict(zip(distribution.kind.arguments, values, strict=True))
            result[name] = {"class": distribution.name, "arguments": arguments}
            continue
        if isinstance(distribution, str | numbers.Real) or not isinstance(
            distribution, with_numpyro().dist.Distribution
        ):
            result[name] = distribution if isinstance(distribution, str) else float(distribution)
            continue
        try:
            result[name] = json.loads(json.dumps(with_numpyro().to_json(distribution)))
            again = with_numpyro().from_json(result[name])
            is_same = len({(describe(each), str(each.support)) for each in (distribution, again)}) == 1
        except (TypeError, ValueError):
            is_same = False
        if not is_same:
            raise FitError(
                f"The prior for {name}, {type(distribution).__name__}, cannot be written as data. "
                "To save this fit, use one of NumPyro's own distributions, or save fit.datatree instead."
            )
    return result


def _covariates(
    definition: Definition, data: Cells, spec: Specification | None
) -> Iterator[dict[str, Column]]:
    """Only the columns that its formulas use, and a population, which rates need."""
    if not definition.covariates:
        return
    used = {"population"}
    with suppress(DelayFormulaError):  # a member that does not suit these data uses none
        spec = spec or specify(definition, data)
        used |= {name for each in spec.expressions for name in each.names}
        used |= {name for each in spec.processes for name in each.columns}
    for table in read_covariates(definition.covariates, data):
        used |= {
            name
            for name in table.names
            if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", definition.baseline or "")
        }
        if used & {*table.names}:
            yield table_as_json(table.frame.drop(columns=list({*table.names} - used)))


def _plug_ins(definition: Definition) -> list[list[str]]:
    """Those that a model uses, each as the function that registered it and its name."""
    texts = [*definition.formulas, *[definition.missing_dates] * isinstance(definition.missing_dates, str)]
    texts += filter(None, [definition.baseline])
    words = {word for text in texts for word in re.findall(r"(?<![\w.])\w+", str(text))}
    calls = {word for text in texts for word in re.findall(r"(?<![\w.])(\w+)\s*\(", str(text))}
    lefts = {word for text in texts for word in re.findall(r"(\w+)\s*~", str(text))}
    used = {
        "register_family": {definition.family},
        "register_process": {
            name for name, each in PROCESSES.items() if lefts & {side.name for side in each.sides}
        },
        "register_basis": words - calls,
        "register_member": set(),
    }
    return [[each.__name__, name] for each, name in PLUG_INS if name in used.get(each.__name__, calls)]


def as_meant(about: Mapping[str, Any]) -> list[str]:
    """Its formulas, in which no term that has been registered since stands in for a built-in one."""
    if about["plug_ins"] is None:  # before format 10, only the defaults are known to have had none
        return list(map(unshadowed, about["formulas"])) if about["default_formulas"] else about["formulas"]
    for register, name in about["plug_ins"]:
        if (register, name) not in {(each.__name__, key) for each, key in PLUG_INS}:
            raise FormulaError(
                f"This fit uses a plug-in, {name!r}, and a file holds no code. "
                f"Call dl.extend.{register}({name!r}, ...), and load it again."
            )
    names = [name for _, name in about["plug_ins"]]
    return [unshadowed(each, names) for text in about["formulas"] for each in separated(text)]


def definition_as_json(
    definition: Definition, data: Cells, leaders: Sequence[Leader], spec: Specification | None = None
) -> dict[str, Any]:
    """With only the covariates and graphs that its formulas name. `spec` is its model, if that is at hand."""
    holidays, graphs = definition.holidays, definition.graphs
    days = None if holidays is None else holiday_days(holidays, data)
    return {
        "formulas": definition.formulas,
        "default_formulas": not definition.formulas,
        "variant": definition.variant,
        "plug_ins": _plug_ins(definition),
        "options": {name: getattr(definition, name) for name in ("link", "family", "modelled_delays")},
        "prior_set": definition.priors.preset,
        "given_priors": priors_as_json(definition.priors.given),
        "covariates": list(_covariates(definition, data, spec)),
        "graphs": {
            name: neighbour_lists(graph)
            for name, graph in graphs.items()
            if any(
                name in text
                for text in (*definition.formulas, str(definition.missing_dates), definition.baseline or "")
            )
        },
        "holidays": None if days is None else list(map(data.calendar.day_text, days)),
        "country": holidays if is_country(holidays) else None,
        "withdrawals": definition.withdrawals,
        "missing_dates": definition.missing_dates,
        "baseline": definition.baseline,
        "others": {name: leaders.index(each) for name, each in definition.others.items()},
        "delay_prior": definition.delay_prior and definition.delay_prior._asdict(),
    }


def priors_from(about: Mapping[str, Any]) -> dict[str, dist.Distribution]:
    """The reverse of `priors_as_json`."""
    return {name: with_numpyro().from_json(prior) for name, prior in about.items()}


def definition_from(about: Mapping[str, Any], leaders: Sequence[Leader]) -> Definition:
    """The reverse of `definition_as_json`. Its defaults are chosen afresh for any data."""
    delay = about["delay_prior"]
    return Definition(
        formulas=() if about["default_formulas"] else tuple(as_meant(about)),
        priors=Choices(about["prior_set"], priors_from(about["given_priors"])),
        covariates=[table_from_json(table) for table in about["covariates"]],
        graphs=about["graphs"],
        holidays=about["country"] or about["holidays"],
        withdrawals=about["withdrawals"],
        missing_dates=about["missing_dates"],
        variant=about["variant"],
        baseline=about["baseline"],
        others={name: leaders[i] for name, i in about["others"].items()},
        delay_prior=delay and KnownDelay(tuple(delay["probabilities"]), delay["step"], delay["doubt"]),
        **about["options"],
    )


def members_as_json(
    members: Sequence[Entry], lead: Specification, leaders: Sequence[Leader]
) -> list[dict[str, Any]]:
    """Each model is written as what sets it apart from the first, so no table is held twice."""
    models = [
        None
        if each.definition is None
        else definition_as_json(each.definition, lead.data, leaders, None if i else lead)
        for i, each in enumerate(members)
    ]
    return [
        {
            "name": member.name,
            "odds": member.odds,
            "own": None
            if model or isinstance(member.member, PastCorrections)
            else [key_of(member.member), member.member.description],
            "model": model
            and {key: value for key, value in model.items() if value != (models[0] or {})[key]},
        }
        for member, model in zip(members, models, strict=True)
    ]


def members_from(
    about: Sequence[Mapping[str, Any]], lead: Mapping[str, Any], leaders: Sequence[Leader]
) -> tuple[Entry, ...]:
    """The reverse of `members_as_json`, given the first model's plain data."""

    def member(each: Mapping[str, Any]) -> Member:
        if each["model"] is not None:
            return ModelMember(definition_from({**lead, **each["model"]}, leaders))
        return (MEMBERS.get(own[0]) or Absent(*own)) if (own := each.get("own")) else PastCorrections()

    return tuple(Entry(each["name"], member(each), each["odds"]) for each in about)

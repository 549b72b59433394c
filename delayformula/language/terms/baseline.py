"""``psi``: the baseline curve along the delays, which is the delay formula's intercept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from delayformula.errors import suggest

from ..design.block import (
    DISTRIBUTIONS,
    PARAMETRIC_SLOTS,
    Anchor,
    Block,
    Context,
    Design,
    Level,
    Role,
    Term,
    constant,
)
from ..design.frame import Grouping
from ..design.parts import independent
from ..formula.expression import Expression
from ..formula.parser import Call, grouping
from ..priors.bounds import POSITIVE
from ..priors.standard import Standard
from .smooth import flag, refuse_unknown_options
from .walks import autoregression_priors, cosine_autoregression

OVERALL = "psi(d)"
_ANY_DELAY = 0.002  # judged: the share of a given delay that is spread evenly, so that none is ruled out
_RARE = 0.02  # judged: a delay with less of the cases is known less well than the others
_LOGITS = 1.7  # derived: the logits in a probit, where the two curves agree best
_SPREADS = 1.25, 0.6  # judged: of the logs of a typical delay and of a shape
_Normal = tuple[float | np.ndarray, float | np.ndarray]  # a centre and a spread


def distribution_of(call: Call) -> str | None:
    """The name in ``psi(d, dist=...)``, if there is one."""
    if (span := call.options.get("dist")) is None:
        return None
    name = span.text.strip("'\"")
    if name not in DISTRIBUTIONS:
        raise span.error(
            f"Unknown dist {name!r}. {suggest(name, DISTRIBUTIONS)} Leave it out for a free curve."
        )
    return name


def parameter_levels(kind: str, max_delay: int) -> list[Level]:
    """The priors of their logs: a typical delay of about a quarter of the longest, and a shape."""
    centres = np.log([max(max_delay / 4, 0.5), DISTRIBUTIONS[kind][1]]).round(2).tolist()
    return list(zip(centres, _SPREADS, strict=True))


def _parametric_blocks(
    kind: str, name: str, by: Grouping | None, pool: bool, context: Context
) -> Iterator[Block]:
    """Each parameter overall, for each group, or both."""
    book, levels = context.priors, parameter_levels(kind, context.max_delay)
    for slot, parameter, (centre, spread) in zip(
        PARAMETRIC_SLOTS, DISTRIBUTIONS[kind][0], levels, strict=True
    ):
        own = f"{name}.{parameter}"
        if parameter == "meanlog":
            prior = book.choose(own, Standard("Normal", centre, spread), centre)
        else:
            prior = book.choose(
                own, Standard("LogNormal", centre, spread), np.exp(centre), POSITIVE, link="log"
            )
        yield Block(own, constant(), (prior,), grouping=None if pool else by, slot=slot)
        if pool:
            scale = book.scale(f"{name}.group_{parameter}_sd", spread / 4, article=1)
            yield Block(f"{name}.group_{parameter}", constant(), (scale,), independent(1), by, slot=slot)


def _given(anchor: Anchor, delays: int) -> tuple[np.ndarray, np.ndarray]:
    """The share at every delay, and the doubt of each that is modelled."""
    given, doubt = anchor
    shares = (1 - _ANY_DELAY) * given + _ANY_DELAY / len(given)
    return shares, doubt * np.sqrt(1 + _RARE / (shares + _RARE / 10))[:delays]


def _start_and_steps(anchor: Anchor | None, delays: int) -> tuple[_Normal, _Normal]:
    """The priors of the survivor link's start, and of its log steps."""
    if anchor is None:  # a curve that climbs from a sixth to 99% over the delays, with room for any other
        return (-1.0, 1.5), (round(float(np.log(3 / delays)), 2), 1.25)
    shares, spreads = _given(anchor, delays)
    curve = ndtri(shares.cumsum()[:delays])
    return (curve[0], np.round(anchor.doubt, 3)), (np.log(np.diff(curve)).round(2), spreads[1:].round(3))


def _values(anchor: Anchor | None, link: str, delays: int) -> _Normal:
    """The prior of the free value that each delay has under the other links."""
    if anchor is None:
        return -np.log(max(delays / 3, 1)) if link == "hazard" else 0.0, np.full(delays, 2.0)
    shares, spreads = _given(anchor, delays)
    left, spreads = shares[::-1].cumsum()[::-1], (_LOGITS * spreads).round(3)
    if link == "hazard":
        return np.log(shares[:delays] / left[1 : delays + 1]), spreads
    return np.log(np.r_[shares[: delays - 1], left[delays - 1]] * delays), spreads


def baseline_term(call: Call, context: Context) -> Term:
    """One free value for each delay; under the survivor link, a start and then positive steps."""
    if context.link is None:
        raise call.span.error(
            "psi() is the baseline delay curve, so it belongs in the delay formula. Move it there."
        )
    refuse_unknown_options(call, ("by", "pool", "dist"))
    spans = [*call.arguments, *([call.options["by"]] if "by" in call.options else [])]
    if not call.arguments or len(spans) > 2 or spans[0].text != "d":
        raise call.span.error("Expected psi(d), psi(d, group) or psi(d, group, pool=True).")
    delay = Expression(spans[0])
    delays = context.frame.shape[0]
    book = context.priors
    by = Grouping(grouping(spans[1]), context.frame) if len(spans) > 1 else None
    pool = flag(call, "pool", False)
    if pool and by is None:
        raise call.options["pool"].error(
            "pool= says how groups relate, so it needs one: psi(d, group, pool=True)."
        )
    if by and len(by.locate(context.frame)[0]) > 1:
        raise spans[1].error(
            "The groups of psi() cannot change with the delay or report date. Add those as other terms."
        )
    label = f"psi(d, {by.name})" if by else "psi(d)"
    name = f"{context.formula}.{label}"
    meaning = (f" for each {by.name}" if by else "") + ", around an overall one" * pool
    if (kind := distribution_of(call)) is not None:
        if context.anchor is not None:
            raise call.options["dist"].error("delay_prior already gives the curve its shape. Remove dist=.")
        parts = () if context.has_parameter_formulas else _parametric_blocks(kind, name, by, pool, context)
        return Term(
            label,
            call.span,
            tuple(parts),
            f"{kind} baseline delay{meaning}",
            ("psi",),
            is_curve=True,
            includes=OVERALL if pool else None,
            role=Role.LEVEL,
        )
    identity = np.eye(delays)

    def design(transform: np.ndarray, labels: range | None = None) -> Design:
        return Design(
            (delay,),
            lambda d: identity[d.astype(int)],
            transform,
            (labels and tuple(map(str, labels))) or None,
        )

    first = 1 if context.link == "survivor" else 0
    if context.link == "survivor":
        start, (step, spread) = _start_and_steps(context.anchor, delays)
        prior = book.normal(f"{name}.start", *start)
        blocks = [Block(prior.name, design(identity[:, :1], range(1)), (prior,))]
        if delays > 1:
            prior = book.choose(
                f"{name}.steps",
                Standard("LogNormal", step, spread),
                np.exp(step),
                POSITIVE,
                article=Standard("HalfNormal", 10.0),
                link="log",
                shape=(delays - 1,),
            )
            blocks.append(Block(prior.name, design(identity[:, 1:], range(1, delays)), (prior,)))
    else:
        prior = book.normal(f"{name}.values", *_values(context.anchor, context.link, delays))
        blocks = [Block(prior.name, design(identity, range(delays)), (prior,))]

    if pool:
        level = design(identity[:, :1] if first else np.ones((delays, 1)))
        scale = book.scale(f"{name}.group_level_sd", context.effect_size, article=1)
        blocks.append(Block(f"{name}.group_level", level, (scale,), independent(1), by))
        if delays > 1:
            basis, structure = cosine_autoregression(delays - first)
            priors = autoregression_priors(book, f"{name}.group_shape_", 2 * context.effect_size)
            blocks.append(
                Block(f"{name}.group_shape", design(identity[:, first:] @ basis), priors, structure, by)
            )
    else:
        blocks = [replace(block, grouping=by) for block in blocks]
    return Term(
        label,
        call.span,
        tuple(replace(block, slot="psi") for block in blocks),
        f"baseline delay curve{meaning}",
        ("psi",),
        is_curve=True,
        includes=OVERALL if pool else None,
        role=Role.LEVEL,
    )

"""Fixed effects, with priors that do not depend on the origin or the unit of a number."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..design.block import Block, Centring, Context, Design, Level, Term, constant
from ..design.frame import TIMES, Frame, Grouping
from ..formula.expression import Expression
from ..formula.functions import REGRESSION_BASES
from ..formula.parser import Fixed
from ..formula.syntax import Apply, Node, Value
from ..priors.prior import Prior
from ..priors.standard import Standard
from .columns import Columns, column_spreads


def is_idle(product: Sequence[Expression], frame: Frame) -> bool:
    """Whether a factor in time is the same on every date, as a step is once a window has passed it."""
    return any(TIMES & {*each.names} and len(frame.points([each]).weights) == 1 for each in product)


def _powers(node: Node) -> Counter[Node]:
    """What an expression multiplies together, and how often: ``I(x^2 * z)`` has `x` twice."""
    match node:
        case Apply("I" | "*", parts):
            return sum(map(_powers, parts), Counter())
        case Apply("^", (base, Value(int() | float() as power))) if power >= 1 and power % 1 == 0:
            return Counter({part: count * int(power) for part, count in _powers(base).items()})
        case Apply("/", (top, Value())):
            return _powers(top)
    return Counter() if isinstance(node, Value) else Counter([node])


class _Effect(NamedTuple):
    """The intercept, or one product of factors."""

    product: tuple[Expression, ...]
    columns: list[int]  # in the order of its block's coefficients
    grouping: Grouping | None  # if it has one coefficient for each level, so that groups can be kept apart

    @property
    def label(self) -> str:
        return ":".join(factor.text for factor in self.product) or "Intercept"

    @property
    def texts(self) -> set[str]:
        return {factor.text for factor in self.product}

    def powers(self, numbers: set[str]) -> Counter[Node]:
        """Of its factors that are numbers."""
        return sum((_powers(factor.tree) for factor in self.product if factor.text in numbers), Counter())

    def shaped(self, values: np.ndarray) -> np.ndarray:
        """Its part of a value for each column, as its block has them."""
        return values[self.columns, None] if self.grouping else values[self.columns]


def _effects(fixed: Fixed, columns: Columns, frame: Frame) -> list[_Effect]:
    found = []
    for product, own in zip([()] * fixed.intercept + list(fixed.products), columns.slices, strict=True):
        levels = columns.levels.get(product[0].text, []) if len(product) == 1 else []
        if own and len(own) == len(levels):
            by = Grouping(product, frame)
            found.append(_Effect(product, [own[levels.index(level)] for (level,) in by.levels], by))
        elif own:
            found.append(_Effect(product, own, None))
    return found


class _Centred:
    """Each product with a number in it, less its regression on what is left when numbers are taken out.

    So `x` is measured from its mean, `x:region` from its mean in each region, and `I(x^2)` from its line.
    """

    def __init__(
        self, effects: Sequence[_Effect], columns: Columns, matrix: np.ndarray, weights: np.ndarray
    ) -> None:
        self.carrier = next((e for e in effects if np.allclose(matrix[:, e.columns].sum(1), 1)), None)
        self.takes = np.zeros((matrix.shape[1],) * 2)  # by the column in each column, from that in each row
        self._effects, self._columns, self._designs = effects, columns, dict[str, Design]()
        self._powers = {each.label: each.powers(columns.numbers) for each in effects}
        root = np.sqrt(weights)[:, None]
        for effect in effects:
            if not effect.texts & columns.numbers or effect is self.carrier:
                continue
            below = self._below(effect)
            lower = [i for each in below for i in each.columns]
            factors = {factor.text: factor for each in (effect, *below) for factor in each.product}
            level = np.ones((len(matrix), int(self.carrier is not None)))
            given = root * np.hstack([level, matrix[:, lower]])
            sizes = np.linalg.norm(given, axis=0) + 1e-300
            slopes = np.linalg.lstsq(given / sizes, root * matrix[:, effect.columns])[0] / sizes[:, None]
            of_level, of_lower = slopes[: level.shape[1]].sum(0), slopes[level.shape[1] :]
            self.takes[np.ix_(lower, effect.columns)] = of_lower
            if self.carrier is not None:
                self.takes[np.ix_(self.carrier.columns, effect.columns)] += of_level
            self._designs[effect.label] = replace(
                columns.design([*factors.values()], effect.columns + lower),
                transform=np.r_[np.eye(len(effect.columns)), -of_lower],
                centre=np.r_[of_level, np.zeros(len(lower))],
            )

    def _below(self, effect: _Effect) -> list[_Effect]:
        """The products that are left of it when some numbers are taken out."""
        numbers, powers = self._columns.numbers, self._powers[effect.label]
        categories = effect.texts - numbers
        alike = (each for each in self._effects if each.product and each.texts - numbers == categories)
        return [each for each in alike if self._powers[each.label] < powers]

    def gives(self, effect: _Effect) -> bool:
        """Whether anything is taken from it."""
        return bool(self.takes[effect.columns].any())

    def centring(self, effect: _Effect, block: Block, prior: Prior, prefix: str) -> Centring:
        takes = {prefix + e.label: self.takes[np.ix_(e.columns, effect.columns)] for e in self._effects}
        return Centring(
            self._designs.get(effect.label, block.design),
            prior if self.gives(effect) else block.priors[0],
            self._powers[effect.label].total(),
            {name: each for name, each in takes.items() if each.any()},
        )


def _is_normal(prior: Prior, centre: np.ndarray, spread: np.ndarray) -> bool:
    """A default stays one when it is handed back, as it is by a saved fit."""
    law = prior.standard
    return (
        law is not None
        and law.name == "Normal"
        and all(
            np.allclose(a, b, rtol=1e-6, atol=0) for a, b in zip(law.arguments, (centre, spread), strict=True)
        )
    )


def _refuse_duplicates(effects: Sequence[_Effect], matrix: np.ndarray, fixed: Fixed, frame: Frame) -> None:
    sizes = np.linalg.norm(matrix, axis=0)
    novelty = np.zeros(len(sizes))
    novelty[np.flatnonzero(sizes)[: len(matrix)]] = np.abs(np.linalg.qr(matrix[:, sizes > 0]).R.diagonal())
    for product, own, _ in effects:
        if (novelty[own] < 1e-9 * sizes[own]).any() and not is_idle(product, frame):
            raise (product[0].span if product else fixed.span).error(
                f"{':'.join(each.text for each in product)} duplicates the fixed effects before it: "
                "the data cannot tell them apart. Remove it."
            )


def _term(effect: _Effect, block: Block, fixed: Fixed, columns: Columns) -> Term:
    product = effect.product
    texts = sorted(factor.names[0] if factor.is_categorical else factor.text for factor in product)
    return Term(
        effect.label,
        product[0].span if product else fixed.span,
        (block,),
        "fixed effect" if product else "intercept",
        (f"Intercept|{':'.join(texts)}",) if effect.texts <= columns.levels.keys() else (),
        is_curve=len(product) == 1 and product[0].function in REGRESSION_BASES,
    )


def fixed_terms(fixed: Fixed, context: Context, level: Level | None) -> list[Term]:
    """A term for the intercept and for each product.

    `level` is the prior for the predictor's overall level, or None if another term is the intercept.
    """
    if level is None:
        fixed = replace(fixed, intercept=True)
    if not (fixed.intercept or fixed.products):
        return []
    columns, prefix = Columns(fixed, context.frame, context.centres_numbers), f"{context.formula}."
    variables = list(columns.variables.values())
    values, weights, _ = context.frame.points(variables)
    matrix = columns.design(variables, list(range(len(columns.labels)))).matrix(values)
    effects = _effects(fixed, columns, context.frame)
    _refuse_duplicates(effects, matrix, fixed, context.frame)

    effects = [each for each in effects if each.product or level is not None]
    centred = _Centred(effects, columns, matrix, weights)
    centres, shear = np.zeros(matrix.shape[1]), np.eye(matrix.shape[1]) - centred.takes
    spreads = 2 * context.effect_size / column_spreads(matrix @ shear, weights)
    if level is not None and centred.carrier is not None:
        centres[centred.carrier.columns], spreads[centred.carrier.columns] = round(level[0], 2), level[1]
    marginal = np.linalg.norm(shear * spreads, axis=1)  # of R's coefficients, which are the ones with names

    blocks = []
    for effect in effects:
        prior = context.priors.normal(prefix + effect.label, effect.shaped(centres), effect.shaped(marginal))
        is_plain = effect.grouping or not effect.product
        design = constant() if is_plain else columns.design(effect.product, effect.columns)
        blocks.append(Block(prior.name, design, (prior,), grouping=effect.grouping))
    # The user's own prior for an intercept speaks of R's, and then every prior is taken as it stands.
    givers = [(e, b) for e, b in zip(effects, blocks, strict=True) if centred.gives(e)]
    are_defaults = all(_is_normal(b.priors[0], e.shaped(centres), e.shaped(marginal)) for e, b in givers)
    if givers and are_defaults and context.edition > 1:
        for i, (effect, block) in enumerate(zip(effects, blocks, strict=True)):
            law = Standard("Normal", effect.shaped(centres), effect.shaped(spreads))
            centring = centred.centring(effect, block, replace(block.priors[0], law=law), prefix)
            prior = block.priors[0]
            if centred.gives(effect):
                prior = replace(prior, note=f"{law} where the numbers are at their means")
            blocks[i] = replace(block, priors=(prior,), centring=centring)
    return [_term(effect, block, fixed, columns) for effect, block in zip(effects, blocks, strict=True)]

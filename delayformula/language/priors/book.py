"""Each prior has a name and a default, and the user may replace it."""

from __future__ import annotations

import copy
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from delayformula.errors import FormulaError, FormulaWarning, check_choice, listing, suggest, warn

from .bounds import POSITIVE, REAL, Bounds
from .prior import Prior, describe
from .spelling import Given, law_of, named_priors
from .standard import Standard

PriorSet = str | Mapping[str, Given]
Priors = PriorSet | Sequence[PriorSet] | None


class Match(IntEnum):
    """The closer match wins."""

    NONE = 0
    WILDCARD = 1
    SHORT = 2
    FULL = 3


def _spellings(name: str) -> set[str]:
    """A short name may leave out the left side, a term's ``by=``, and a closing ``.sd``."""
    found = {name, name.partition(".")[2] or name}
    found |= {re.sub(r",by=[^()]*\)", ")", each) for each in found}
    return found | {each.removesuffix(".sd") for each in found}


def match(key: object, name: str) -> Match:
    """Spaces do not count, and * stands for any text."""
    key, name = ("".join(str(each).split()) for each in (key, name))
    if key == name:
        return Match.FULL
    if key in _spellings(name):
        return Match.SHORT
    pieces = key.split("*")
    return (
        Match.WILDCARD if pieces[1:] and any(_fits(pieces, each) for each in _spellings(name)) else Match.NONE
    )


def _fits(pieces: list[str], name: str) -> bool:
    """Whether the name is these pieces with any text between them. A pattern could take for ever to fail."""
    first, *middle, last = pieces
    at = len(first) if name.startswith(first) else -1
    for piece in middle:
        at = -1 if at < 0 or piece not in name[at:] else name.index(piece, at) + len(piece)
    return at >= 0 and name[at:].endswith(last)


@dataclass(frozen=True)
class Choices:
    """What the user said of priors: the set to start from, and replacements by name."""

    preset: str
    given: Mapping[str, Given]
    inherited: frozenset[str] = frozenset()  # keys from a model that this one updates

    @classmethod
    def of(cls, priors: Priors) -> Choices:
        """Read the `priors` argument."""
        preset = "default"
        given: dict[str, Given] = {}
        for item in priors if isinstance(priors, list | tuple) else [priors]:
            if isinstance(item, Mapping):
                given.update(item)
            elif isinstance(item, str) and "~" in item:
                given.update(named_priors(item))
            elif isinstance(item, str):
                check_choice("set of priors", item, ("default", "article"), FormulaError)
                preset = item
            elif item is not None:
                raise FormulaError(
                    "priors must be 'article', a dict from names to distributions, "
                    f"or a list of both, not {item!r}."
                )
        return cls(preset, given)

    def updated(self, new: Choices, names: Sequence[str]) -> Choices:
        """With new ones, which win. The old short names are spelled out, lest a new term share one."""
        old = {key: given for key, given in self.given.items() if "*" in key and key not in names}
        for name in names:
            key = PriorBook(self).key_for(name)
            if key is not None and key not in old and not any(match(each, name) for each in new.given):
                old[name] = self.given[key]
        preset = self.preset if new.preset == "default" else new.preset
        return Choices(preset, {**old, **new.given}, frozenset(old.keys() - new.given.keys()))


class PriorBook:
    """Chooses each prior: the user's, else the preset's, else the default.

    A short name means one of the `newcomers` only if it has their left side. So a name that fitted one prior
    of an earlier default still means that one.
    """

    def __init__(self, choices: Choices, newcomers: Collection[str] = ()) -> None:
        self._newcomers = newcomers
        self.article, self.given = choices.preset == "article", choices.given
        self._choices = choices
        self.chosen: dict[str, Prior] = {}
        self._light_tails = False

    def with_light_tails(self) -> PriorBook:
        """The same book for a log mean, where a heavy-tailed scale would let the mean run away."""
        other = copy.copy(self)
        vars(other).update(_light_tails=True)
        return other

    def key_for(self, name: str) -> str | None:
        """The user's key that applies to a prior. Of two wildcards, the longer does."""
        key = max(self.given, key=lambda key: (self._match(key, name), len(str(key))), default=None)
        return key if key is not None and self._match(key, name) else None

    def _match(self, key: object, name: str) -> Match:
        found, has_side = match(key, name), str(key).strip().startswith(name.partition(".")[0] + ".")
        return Match.NONE if found == Match.SHORT and name in self._newcomers and not has_side else found

    def choose(
        self,
        name: str,
        default: Standard,
        typical: float | np.ndarray,
        allowed: Bounds = REAL,
        *,
        article: Standard | None = None,
        link: str = "identity",
        shape: tuple[int, ...] = (),
        note: str = "",
    ) -> Prior:
        """Settle and record one prior. `note` is shown beside the article's."""
        if (key := self.key_for(name)) is not None:
            given, bounds = law_of(name, self.given[key], allowed, shape)
            prior = Prior(name, given, bounds, typical, link, note if describe(given) == str(article) else "")
        elif self.article and article is not None:
            prior = Prior(name, article, allowed, typical, link, note)
        else:
            prior = Prior(name, default, default.support, typical, link)
        self.chosen[name] = prior
        return prior

    def scale(self, name: str, size: float, article: float | None = None) -> Prior:
        """A prior for a standard deviation that is expected to be about `size`, or less."""
        note = "" if article in (None, 1) else "HalfNormal(1) on mgcv's scale"
        half_normal = None if article is None else Standard("HalfNormal", float(article))
        kind, scale = ("HalfNormal", 1.5 * size) if self._light_tails else ("HalfStudentT3", size)
        default = Standard(kind, float(f"{scale:.3g}"))
        return self.choose(
            name,
            default,
            size / 2,
            POSITIVE,
            article=half_normal,
            note=note,
        )

    def normal(self, name: str, centre: float | np.ndarray, spread: float | np.ndarray) -> Prior:
        """A prior for unpenalised coefficients."""
        default = Standard("Normal", np.round(centre, 2), spread)
        article = Standard("Normal", 0.0, 10.0)
        return self.choose(name, default, centre, article=article, shape=np.shape(spread))

    def settle(self, retired: re.Pattern[str] | None = None) -> Choices:
        """The choices that apply. A misspelled name must not leave the default in place silently.

        A retired name only warns, and so does an inherited one, which lapses with its term.
        """
        kept = dict(self.given)
        for key in self.given:
            closest = max((self._match(key, name) for name in self.chosen), default=Match.NONE)
            meant = [name for name in self.chosen if closest and self._match(key, name) == closest]
            if closest == Match.SHORT and meant[1:]:
                raise FormulaError(
                    f"{key!r} could be {listing(map(repr, meant))}. "
                    "Name one in full, or all with a * before it."
                )
            what = "that matches" if "*" in str(key) else "named"
            text = f"This model has no prior {what} {key!r}. {suggest(key, self.chosen)}"
            if any(match(key, name) != self._match(key, name) for name in self._newcomers):
                given = kept.pop(key)  # spelled out, since the formulas may later be given as they stand
                kept |= dict.fromkeys(meant, given)
            if meant:
                continue
            if key in self._choices.inherited:
                kept.pop(key, None)
                if "*" not in key:
                    near = suggest(key, self.chosen)
                    warn(
                        f"The new model has no {key!r}, so the prior that you gave it is not used. {near}",
                        FormulaWarning,
                    )
            elif retired and retired.search(key):
                warn(f"The default formulas have changed, so a prior is not used. {text}", FormulaWarning)
            else:
                raise FormulaError(text)
        return Choices(self._choices.preset, kept)

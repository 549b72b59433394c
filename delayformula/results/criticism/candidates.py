"""The terms that a model might lack. Each is text that a user could have written."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from delayformula.language.design.block import Term
from delayformula.language.formula.parser import Call
from delayformula.language.terms.registry import unshadowed
from delayformula.language.terms.splines import MOST_KNOTS
from delayformula.model.defaults import group_of, quoted
from delayformula.model.specification import Specification

_APART = "pool=False, shared=True"
# judged: dates; in a longer series, a term for every date is tried on the latest only
_LONG, _RECENT = 160, 104
_LAGS = {True: (7, 21), False: (4,)}  # judged: the longest that are tried, in days and in other steps
_FEW_VALUES = 8  # judged: of a covariate; with more, it may bend
_FEW_LEVELS = 4  # judged: of a factor; with more, they are pooled


class Candidate(NamedTuple):
    """A change to one formula."""

    role: str
    topic: str  # what varies, or how; words that follow "with"
    added: str
    removed: str | None = None
    of_groups: bool = True  # if the term has an overall curve and the groups' own, whether those are tried
    probe: str | None = None  # what is tried, if the term itself cannot stand beside the one that it replaces
    widens: bool = False  # whether it is the same spline with a larger k
    instead: str | None = None  # a change to another formula, which the term only stands in for

    @property
    def trust(self) -> float:
        """A fault in a mean also shows as noise, and a dispersion's skewed score overstates its gain."""
        return 0.5 if self.role.endswith(("theta", "phi")) else 1.0

    def change(self, spec: Specification) -> str:
        """As `Model.update` takes it."""
        removal = f" - {self.removed}" if self.removed else ""
        return self.instead or f"{spec.name(self.role)} ~ .{removal} + {self.added}"


def with_dispersion(spec: Specification, role: str) -> str:
    """The change that gives a model a dispersion which its family lacks."""
    return f"{role} ~ {f'(1|{group})' if (group := group_of(spec.data)) else 1}"


def _written(call: Call, **options: object) -> str:
    """A term with some options changed. One that is None is dropped."""
    every = {name: span.text for name, span in call.options.items()} | options
    named = [f"{name}={value}" for name, value in every.items() if value is not None]
    return f"{call.name.text}({', '.join([*(span.text for span in call.arguments), *named])})"


class _Side:
    """What one formula has, and the changes that suit any formula."""

    def __init__(self, spec: Specification, role: str) -> None:
        self.spec, self.role, self.terms = spec, role, spec.terms[role]
        self.frame, formula = spec.fitted_frame(role), spec.formulas.get(role)
        own = [call for call in formula.calls if call.span.source == formula.left.source] if formula else []
        self.calls = {term: call for term in self.terms for call in own if call.span == term.span}
        self.last = f", last={_RECENT}" * (spec.dates > _LONG)
        data = spec.data
        columns = [
            name
            for name, labels in zip(data.by, zip(*data.groups, strict=True), strict=True)
            if len({*labels}) > 1
        ]
        self.groupings = [*map(quoted, columns), *[":".join(map(quoted, columns))] * (len(columns) > 1)]

    def with_label(self, label: str) -> Term | None:
        return next((term for term in self.terms if label in (term.label, term.includes)), None)

    def add(self, topic: str, added: str) -> Candidate:
        return Candidate(self.role, topic, unshadowed(f"y ~ {added}").removeprefix("y ~ "))

    def by_group(self, topic: str, head: str, group: str) -> Candidate:
        """Each group's own curve, around the overall one, which `head` labels."""
        term = self.with_label(head)
        topic += f", differently in each {'band of delays' if group == 'd_band' else group}"
        if term is None:
            return self.add(topic, f"{head[:-1]}, by={group}, shared=True)")
        if term.includes or term not in self.calls:
            return self.add(topic, f"{head[:-1]}, by={group}, {_APART})")
        return Candidate(self.role, topic, _written(self.calls[term], by=group, shared=True), term.span.text)

    def more_knots(self) -> Iterator[Candidate]:
        for term, call in self.calls.items():
            design = term.blocks[0].design if term.blocks else None
            if (
                call.name.text in ("s", "cc")
                and design
                and design.knots is not None
                and "knots" not in call.options
            ):
                values = len(self.frame.points(design.along).weights)
                now = min(len(design.knots), design.transform.shape[0] + 1)
                for k in sorted({min(times * now, values // 2, MOST_KNOTS) for times in (2, 4)}):
                    topic = (
                        f"{call.arguments[0].text} faster than {term.label} can turn, so its k is too small"
                    )
                    wider = Candidate(
                        self.role, topic, _written(call, k=k), term.span.text, of_groups=False, widens=True
                    )
                    yield from [wider] * (k > 1.3 * now)
                    yield from [wider._replace(of_groups=True)] * (k > 1.3 * now and bool(term.includes))

    def jumps(self) -> Iterator[Candidate]:
        """A walk with heavy tails, in place of any other walk in time."""
        topic, term = "time, in a sudden and lasting jump", self.with_label("rw(t)")
        if term is None:
            yield self.add(topic, f'rw(t{self.last}, tails="heavy")')
        elif term in self.calls and "tails" not in self.calls[term].options:
            heavy = _written(self.calls[term], tails='"heavy"')
            yield Candidate(self.role, topic, heavy, term.span.text, of_groups=False)

    def _lags(self, name: str, users: list[str]) -> Iterator[Candidate]:
        """Those that its table does not reach back to are dropped when they are tried."""
        for longest in _LAGS[self.spec.data.step == "day"] if users in ([], [name]) else ():
            spread = self.add(f"{name}, over the steps that follow it", f"dlag({quoted(name)}, {longest})")
            yield spread._replace(removed=quoted(name) if users else None)

    def covariates(self) -> Iterator[Candidate]:
        known = [name for name in ("holiday", "report_holiday", "christmas") if name in self.frame.variables]
        for name in dict.fromkeys([*known, *self.spec.variables.covariates]):
            if name in self.frame.unavailable:
                continue
            values, x = self.frame.distinct(name), quoted(name)
            users = [
                t
                for t in self.terms
                if any(name in b.names for b in t.blocks) or (t.offset and name in t.offset.names)
            ]
            if len(values) < 2:
                continue
            if values.dtype != object and name not in known and self.frame.variables[name]().shape[1] > 1:
                yield from self._lags(name, [term.label for term in users])
            if values.dtype == object:
                yield from [self.add(name, x if len(values) <= _FEW_LEVELS else f"(1|{x})")] * (not users)
            elif not users:
                yield self.add(name, x)
                yield from [self.add(name, f"log({x})")] * bool(values[0] > 0 and values[-1] > 5 * values[0])
                yield from [self.add(name, f"s({x})")] * (len(values) > _FEW_VALUES)
            elif [term.label for term in users] == [name]:
                bent = Candidate(self.role, f"{name}, and not in a straight line", f"s({x})", x)
                yield from [bent] * (len(values) > _FEW_VALUES)
                yield bent._replace(
                    topic=f"{name}, by an amount that changes over time", added=f"s(t, by={x})"
                )
                for group in self.groupings:
                    yield self.add(f"{name}, differently in each {group}", f"(0 + {x}|{group})")


def _in_common(side: _Side) -> Iterator[Candidate]:
    """For the total and the delay alike."""
    yield side.add("time", "s(t)")
    yield side.add("time, in short turns", f"rw(t{side.last})")
    yield from side.jumps()
    if not (side.role == "y" and side.spec.has_poisson_total):  # then every date would look odd
        yield side.add("odd reference dates", f"shock(t{side.last})")
    yield side.add("the weekday of the reference date", "cc(dow)")
    for group in side.groupings:
        yield from [side.add(group, f"(1|{group})")] * (side.with_label(f"psi(d, {group})") is None)
        yield side.by_group("time", "s(t)", group)
        yield side.by_group("the weekday of the reference date", "cc(dow)", group)
    data = side.spec.data
    if data.calendar.dated and data.dates * data.calendar.days > 1.5 * 365:
        yield side.add("the season", "cc(month)" if data.calendar.months else "cc(week)")


def _of_total(side: _Side) -> Iterator[Candidate]:
    yield from _in_common(side)
    for group in side.groupings[-1:]:
        topic = f"time, in short turns of each {group}'s own"
        yield side.add(topic, f"rw(t{side.last}, by={group}, {_APART}, group_k=24)")
    if side.spec.has_poisson_total and not side.groupings:  # or a walk would follow that noise
        noise = side.add("noise beyond a Poisson's", f"ar(t{side.last})" if side.last else "(1|t)")
        yield noise._replace(instead=with_dispersion(side.spec, "theta"))
    if not side.spec.likelihood.family.has_total:
        yield side.add(
            "noise that all of a date's cells share", f"(1|{':'.join(['t', *side.groupings[-1:]])})"
        )


def _of_baseline(side: _Side) -> Iterator[Candidate]:
    term = next((term for term in side.terms if "psi" in term.provides), None)
    call = side.calls.get(term) if term else None
    removed = call.span.text if call else None
    if term and not term.blocks:  # its parameters have formulas, which need the distribution
        yield side.add("the delay, in a way that its distribution cannot follow", "(1|d)")
    elif term is None or (call and "dist" in call.options):
        free = _written(call, dist=None) if call else "(1|d)"
        yield Candidate(
            "delay", "the delay, in a way that its curve cannot follow", free, removed, probe="(1|d)"
        )
    if term and term.blocks and not any(block.grouping for block in term.blocks):
        for group in side.groupings:
            added = (
                _written(call, by=group, pool=True)
                if call and call.options
                else f"psi(d, {group}, pool=True)"
            )
            yield Candidate("delay", f"{group}, in the shape of the delay", added, removed)


def _of_delay(side: _Side) -> Iterator[Candidate]:
    yield from (*_in_common(side), *_of_baseline(side))
    weekday = "the weekday of the report"
    yield side.add(weekday, "cc(report_dow)")
    # A walk over report dates often fits better, and nowcasts worse. Only ar() can be kept to the latest.
    yield side.add("the report date", f"ar(report_t{side.last})" if side.last else "(1|report_t)")
    yield side.add("odd report dates", f"shock(report_t{side.last})")
    if side.spec.delays > 1:
        yield side.by_group(weekday, "cc(report_dow)", "d_band")
        yield side.add("time, differently in each band of delays", f"s(t, by=d_band, {_APART})")
    for group in side.groupings:
        yield side.by_group(weekday, "cc(report_dow)", group)


def _of_other(side: _Side, by_delay: bool) -> Iterator[Candidate]:
    """A dispersion with no formula has a value for each group and delay already."""
    yield side.add("time", "s(t)")
    yield side.add(
        f"the weekday of the {'report' if by_delay else 'reference date'}", f"cc({'report_' * by_delay}dow)"
    )
    if side.role in side.spec.formulas:
        yield from (side.add(group, f"(1|{group})") for group in side.groupings)
        yield from [side.add("the delay", "(1|d_band)")] * by_delay


def candidates(spec: Specification) -> Iterator[Candidate]:
    """Some may not suit the data, or may be in the model already."""
    for role in spec.terms:
        if role == "theta" and spec.has_poisson_total:
            continue
        side = _Side(spec, role)
        if role in ("y", "delay"):
            yield from _of_total(side) if role == "y" else _of_delay(side)
            yield from side.covariates()
        elif spec.sides[role].is_checked:
            yield from _of_other(side, spec.sides[role].by_delay)
            yield from side.covariates() if spec.sides[role].has_covariates else ()
        yield from side.more_knots()

"""Draws from a mixture of Gaussian approximations, one for each of many values of the hyperparameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from delayformula.language.design.block import Draws
from delayformula.language.design.layout import Layout
from delayformula.model.specification import Specification
from delayformula.support.runtime import generator, in_threads

from .gaussian import condition
from .pilot import Pilot
from .sample import Sample
from .skew import MOST_MISFIT, MOST_PULL, Average, narrowed
from .start import Start

_TOLERANCE = 0.3  # judged: posterior sds, in the worst coefficient or hyperparameter
_LOST = 2.0  # judged: posterior sds from the mode, after every step that is allowed


def _mixture_size(layout: Layout) -> int:
    """Each part costs a factorisation. Large models have fewer: their data fix the scales better."""
    common, own = layout.linear.sizes
    return int(np.clip(2e9 / (common**3 + layout.groups * own * (own + common) ** 2 + 1), 12, 40))


def _across_ridge(pilot: Pilot, offsets: np.ndarray) -> np.ndarray:
    return narrowed(pilot.objective, pilot.objective.ridge.drawn_in(pilot.point, pilot.root, offsets, 0))


def _misfit(pilot: Pilot, noise: np.ndarray, share: float) -> float:
    offsets = pilot.objective.ridge.drawn_in(pilot.point, pilot.root, pilot.root.colour(noise), share)
    return Average.around(pilot.point, pilot.objective, offsets).misfit(pilot.quadratic.curvature)


def _pulls(pilot: Pilot, noise: np.ndarray) -> np.ndarray:
    offsets = _across_ridge(pilot, pilot.root.colour(noise))
    average = Average.in_full(pilot.point, pilot.objective, offsets)
    return average.pulls(pilot.quadratic.curvature, pilot.root, pilot.marginals.variances)


def _centred(mode: Pilot, rng: np.random.Generator) -> tuple[Pilot, float, dict[str, float]]:
    """A pilot at the posterior's mean; how much of its spread along any ridge to keep; and the checks."""
    # Opposite pairs of points. The errors of many cells cancel, so a large triangle needs fewer.
    pairs = int(np.clip(100_000 / mode.objective.spec.rows.counts.size, 4, 10))
    noise = rng.standard_normal((pairs, mode.layout.size))
    noise /= np.sqrt((noise**2).mean(0))
    pilot = mode.branch()
    noise = np.concatenate([noise, -noise])
    if mode.distance > _LOST:  # then the skew is no guide, and each of its steps is dear
        return mode, 1.0, {"distance": mode.distance, "misfit": _misfit(mode, noise, 1)}
    for most in (5, 15):
        start, offsets = pilot.point, pilot.root.colour(noise)
        narrow = _across_ridge(pilot, offsets)
        misfit, pulls = pilot.aim_at_mean(narrow)
        pilot.iterate(_TOLERANCE, most)
        if pilot.sds(pilot.mean - start) < 1:  # the approximation's spread has hardly changed
            break
    pilot.iterate(_TOLERANCE, 15)
    distance, share = pilot.distance, 1.0
    # The check is of the approximation that is drawn from.
    if not np.array_equal(narrow, offsets):
        misfit = _misfit(pilot, noise, share)
    # An empty delay puts a wall at one end of the ridge, so the draws along it are drawn in until they fit.
    for less in (0.5, 0.25):
        if misfit > MOST_MISFIT and (mended := _misfit(pilot, noise, less)) <= MOST_MISFIT:
            misfit, share = mended, less
    # If the mean was not found, the mode is the safer centre.
    centre = mode if distance > max(mode.distance, 1) else pilot
    if pulls.max() > MOST_PULL:  # they were measured on the way to the mean, and must be of the end
        pulls = _pulls(centre, noise)
    checks = {"distance": distance, "misfit": misfit, "pull": pulls.max(), "pulled": pulls.argmax()}
    return centre, share, checks


def fit_laplace(
    spec: Specification, count: int, seed: int, progress: Callable[[], object], start: Start | None = None
) -> Sample:
    """`count` independent draws. `progress` is called after each step."""
    rng, mode = generator(seed, "laplace"), Pilot(spec, spec.layout, progress, start)
    mode.iterate(0.5)
    pilot, share, checks = _centred(mode, rng)
    return Sample(_from_mixture(pilot, count, _mixture_size(spec.layout), rng, share), {}, checks)


def laplace_at_mode(spec: Specification, count: int, seed: int) -> dict[str, Draws]:
    """Rough draws around the mode, at a fraction of the cost."""
    pilot = Pilot(spec, spec.layout)
    pilot.iterate(1.0, 30)
    return _from_mixture(pilot, count, 4, generator(seed, "sketch", spec.dates))


def _from_mixture(
    pilot: Pilot, count: int, most_parts: int, rng: np.random.Generator, share: float = 1
) -> dict[str, Draws]:
    layout, parts = pilot.layout, min(most_parts, count) if pilot.hypers else 1
    values = [hyper.sample(parts, rng) for hyper in pilot.hypers]
    part_of = rng.permutation(count) % parts
    working = pilot.sites.added_to(pilot.quadratic)
    free = rng.standard_normal((count, layout.size))

    def draw(part: int) -> None:
        precisions = {
            h.piece.block.name: h.precision(v[part]) for h, v in zip(pilot.hypers, values, strict=True)
        }
        mean, root = condition(layout, working, precisions)
        free[part_of == part] = mean + root.colour(free[part_of == part])

    in_threads(draw, range(parts))
    hyper = {h.piece.block.name: h.values(v)[part_of] for h, v in zip(pilot.hypers, values, strict=True)}
    ridge, point = pilot.objective.ridge, pilot.point
    points = ridge.moved(point, ridge.drawn_in(point, pilot.root, free - point, share))
    if pilot.sites.pieces:
        index, sds = pilot.sites.positions, np.sqrt(pilot.marginals.variances)
        exact = pilot.sites.quantiles(pilot.mean, sds**2, (points - points.mean(0)) / points.std(0))
        before = points.copy()
        points += pilot.followers()(exact - points)
        points[:, index] = exact[:, index]
        if bent := ridge.of_share and ridge.of_share.at(point):  # the followers moved in a straight line
            points[:, bent.levels] -= bent.bends(points) - bent.bends(before)
    return layout.draws(points, hyper)

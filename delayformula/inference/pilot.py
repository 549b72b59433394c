"""Find the Gaussian that approximates the posterior. Both methods of fitting start from it."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from delayformula.errors import FitError
from delayformula.language.design.layout import Layout
from delayformula.language.design.structures import Precision
from delayformula.model.specification import Specification

from .arrow import Arrow
from .gaussian import HELD, Marginals, Quadratic, Root, condition, with_priors
from .hyper import Hyper
from .leverage import Leverage
from .objective import Expansion, Objective, Vector
from .secants import Secants
from .sites import Followers, Sites
from .skew import MOST_MISFIT, Average, Skew
from .start import Start, mean_point

_LONGEST_STEP = 3.0  # judged: in any predictor
# judged: posterior sds; from further away, the working model cannot be trusted with the hyperparameters
_NEAR = 2.5
_SMOOTH = 6.0  # judged: posterior sds; from further away, one step's curvature says little of the next
_STALE = 0.4  # judged: root mean square change in the predictors, after which the curvature is computed again
_BENT = 4.0  # judged: times as fast, the curvature goes stale along a curved ridge
_HYPER_UPDATES = 2  # judged: for each Newton step


class Pilot:
    """Newton steps for the coefficients, alternating with updates of the hyperparameters."""

    quadratic: Quadratic  # the working model, without the sites
    mean: Vector  # of the working model's posterior, at the hyperparameters' centre
    root: Root
    marginals: Marginals
    leverage: Leverage
    _by_mean: Float[np.ndarray, "dates groups"]
    _by_steepness: Vector

    def __init__(
        self,
        spec: Specification,
        layout: Layout,
        progress: Callable[[], object] = lambda: None,
        start: Start | None = None,
    ) -> None:
        start = start or {}
        self.layout, self.objective, self._progress = layout, Objective(spec, layout), progress
        self.hypers = [
            Hyper(piece, start.get(piece.block.name))
            for piece in layout.pieces
            if piece.structure is not None
        ]
        self.distance = np.inf  # how far the last answer lay from the point that it was found at, in sds
        self.point = mean_point(layout, start, self.objective.start())
        self.sites = Sites.of(layout, self.point)
        self._skew = Skew(self.point, 0.0, np.zeros(layout.size), None)
        self._value, self._gradient, self._expansion = self._evaluate(self.point, self._skew, True)
        if not np.isfinite(self._value):
            raise FitError(
                "The data are impossible under the priors' typical values. "
                "Check any priors and offsets that you set."
            )
        self._correction = np.zeros(layout.size)  # the integral's slope, less what the skew has of it
        self._captured = np.zeros(layout.size)
        self._by_leverage: Vector | None = None
        self._leash = 0.7  # posterior sds, within which a measurement of the skew is used again
        self._is_refuted = False  # whether a step has failed where the skew was measured anew
        self._drift = np.inf  # how far the predictors have moved since the curvature was computed
        self._damping, self._reach = 0.5, layout.linear.reach()
        self._pace, self._direction = 1.0, np.zeros(layout.size)
        self._secants, self._boldness = Secants(), 1.0
        self._approach()
        self._propose(1.0)

    def branch(self) -> Pilot:
        """A pilot that can go on from here without changing this one."""
        other = copy.copy(self)
        other.hypers = [hyper.branch() for hyper in self.hypers]
        return other

    def precisions(self) -> dict[str, Precision]:
        """Each structured block's prior precision, at the centre of its hyperparameters."""
        return {hyper.piece.block.name: hyper.precision() for hyper in self.hypers}

    def followers(self) -> Followers:
        """How the other coefficients follow those that have sites."""
        return Followers(
            with_priors(self.layout.pieces, self.quadratic.curvature, self.precisions()), self.sites
        )

    def sds(self, step: Vector) -> float:
        """A step's length in posterior sds, in the coefficient where it is longest."""
        return float(np.abs(step / np.sqrt(self.marginals.variances)).max())

    @np.errstate(all="ignore")
    def _evaluate(self, point: Vector, skew: Skew, is_far: bool) -> tuple[float, Vector, Expansion | None]:
        """The objective plus the skew, and its gradient. After a long step, the curvature comes too."""
        if expansion := self.objective.expansion(point) if is_far else None:
            value, gradient = expansion[:2]
        else:
            (value,), gradient = self.objective.average(point[None])
        value, gradient = value + skew.value + skew.slope @ (point - skew.point), gradient + skew.slope
        return value if np.isfinite(value + gradient.sum()) else -np.inf, gradient, expansion

    def _fresh_curvature(self) -> Arrow:
        expansion = self._expansion or self.objective.expansion(self.point)
        _, _, curvature, self._by_mean, self._by_steepness = expansion
        self._expansion = None
        return curvature

    @np.errstate(all="ignore")
    def _skew_from(self, point: Vector, average: Average) -> Skew:
        (value,), gradient = self.objective.average(point[None])
        return Skew(point, average.values.mean() - value, average.gradient - gradient, average.offsets)

    def _skew_for(self, point: Vector) -> Skew:
        """The last one, unless the point is too far from where that was measured."""
        skew = self._skew
        if skew.offsets is None or self.sds(point - skew.point) < self._leash:
            return skew
        return self._skew_from(point, Average.around(point, self.objective, skew.offsets))

    def _height(self, point: Vector, value: float) -> float:
        """What a step must not lower, given the objective's value at the point."""
        priors = sum(hyper.precision().log_density(point[hyper.piece.index]).sum() for hyper in self.hypers)
        return float(value + priors + self.sites.log_density(point) + self._correction @ point)

    def _of_priors(self, vector: Vector) -> Vector:
        """The precision of the priors that the objective leaves out, times a vector."""
        product = self.sites.precision * vector
        for hyper in self.hypers:
            product[hyper.piece.index] = hyper.precision().times(vector[hyper.piece.index])
        return product

    def _solve(self) -> None:
        self.mean, self.root = condition(self.layout, self.sites.added_to(self.quadratic), self.precisions())
        self.marginals = Marginals(self.root)

    def _shortfall(self, curvature: Arrow) -> Vector:
        """How much less the curvature is than the slope, where the log likelihood levels off.

        A large dispersion's does so as 1/θ does, and a rare event's as its chance does. There the two are
        equal, and so are their averages over the approximation. With less curvature, the working model would
        promise a gain without end.
        """
        least = np.abs(self._gradient + self._correction) * self._reach * self.objective.levelling
        return np.maximum(least - curvature.diagonal(), 0)

    def _approach(self) -> None:
        """Far from the mode only damped steps help, and they need neither variances nor hyperparameters.

        Without variances there are no leverages, so θ is held where it is.
        """
        held = HELD * self.objective.dispersions["theta"]
        for _ in range(12):
            curvature = self._fresh_curvature().plus_diagonal(held)
            self.quadratic, self._drift = Quadratic(curvature, self._gradient), 0.0
            moved = self._advance(self._damped_step())
            self._progress()
            if not moved or self._drift < 0.6:
                break
        self._drift = np.inf

    def _propose(self, tolerance: float) -> None:
        """Solve the working model at the current point, and measure how far its answer lies."""
        if self._drift > _STALE:  # a stale curvature only slows the steps
            curvature = self._fresh_curvature()
            curvature = curvature.plus_diagonal(self._shortfall(curvature))
            self.quadratic, self._drift = Quadratic(curvature, self._gradient), 0.0
            self._solve()
        self.leverage = Leverage(self.objective, self.point, self._by_mean, self.marginals)
        # The residuals answer a change in θ one step late. Going halfway keeps the leverages in time.
        slope, curvature = self.leverage.slope(), self.quadratic.curvature
        self._by_leverage = slope if self._by_leverage is None else (slope + self._by_leverage) / 2
        cost = self.objective.steepness.cost(self.precisions(), self.marginals, self._skew.offsets)
        self._correction = self._by_leverage - self._captured - cost * self._by_steepness
        gradient = self._gradient + self._correction
        if self.distance < _SMOOTH:
            self._secants = self._secants.after(self.point, gradient)
        else:
            self._secants = Secants()
        slope = gradient + self.sites.linear - self._of_priors(self.point)
        self.mean = self.point + self._secants.step(slope, curvature, self._of_priors, self.root.solve)
        self.quadratic = Quadratic(
            curvature, curvature.times(self.mean) + self._of_priors(self.mean) - self.sites.linear
        )
        self.distance, moved = self.sds(self.mean - self.point), 0.0
        for _ in range(_HYPER_UPDATES):
            if self.distance > _NEAR or not (self.hypers or self.sites.pieces):
                break
            self.sites, moved = self.sites.updated(self.mean, self.marginals.variances)
            moved = max(
                [moved, *(hyper.update(self.mean, self.marginals, self._boldness) for hyper in self.hypers)]
            )
            self._solve()
            self.distance = self.sds(self.mean - self.point)
            if moved < tolerance / 2:
                break
        self.distance = max(self.distance, moved)
        self._progress()

    def _damped_step(self) -> Vector:
        """Far away the curvature misleads. Adding each slope's size to it keeps every step modest."""
        slope = self._gradient + self._correction + self.sites.linear - self._of_priors(self.point)
        damped = self.quadratic.curvature.plus_diagonal(
            self.sites.precision + self._damping * np.abs(slope) * self._reach
        )
        return condition(self.layout, Quadratic(damped, slope), self.precisions())[0]

    def _paced(self, step: Vector) -> Vector:
        """Near the answer, the hyperparameters and a changing curvature can make the steps swing."""
        direction = step / np.sqrt(self.marginals.variances)
        is_back = direction @ self._direction < 0
        self._pace = max(self._pace / 2, 0.25) if is_back else min(self._pace * 1.5, 1)
        self._direction = direction
        return self._pace * step

    def _advance(self, step: Vector) -> bool:
        """Take as much of a step as improves the real objective."""
        before = self._height(self.point, self._value)
        with np.errstate(all="ignore"):
            here, there = (self.objective.predictors(self.point + share * step) for share in (0, 0.01))
        changes = {name: 100 * np.abs(there[name] - here[name]) for name in here}
        # One group's θ can swing far on a stale curvature, and hardly show in the mean.
        drift = max(changes["theta"].max() / 2, *(np.sqrt((each**2).mean()) for each in changes.values()))
        drift = max(drift, _BENT * np.abs(step[self.objective.ridge.early(self.point)]).max(initial=0))
        length = min(1, _LONGEST_STEP / (1e-9 + max(each.max() for each in changes.values())))
        for attempt in range(8):
            point = self.objective.ridge.moved(self.point, length * step)
            skew = self._skew_for(point)
            is_far = not attempt and self._drift + length * drift > _STALE
            value, gradient, expansion = self._evaluate(point, skew, is_far)
            if self._height(point, value) > before - 0.01:
                self.point, self._value, self._gradient, self._expansion = point, value, gradient, expansion
                if skew is not self._skew:
                    self._skew, self._captured = skew, self.leverage.slope(skew.offsets)
                self._drift += np.inf if attempt else length * drift
                self._damping = self._damping * 0.7 if length == 1 else min(self._damping * 3, 2)
                return True
            self._is_refuted |= skew is not self._skew
            length /= 3
        was_stale, self._drift = self._drift > 0, np.inf
        return was_stale

    def iterate(self, tolerance: float, most: int = 80) -> None:
        """Step until nothing would move by more than `tolerance` posterior sds; else keep the best."""
        nearest = None
        for _ in range(most):
            if (before := self.distance) < tolerance:
                return
            if before < (nearest.distance if nearest else 1):
                nearest = self.branch()
            is_far = self.distance > (_NEAR if self._leash else 1)
            if not self._advance(self._paced(self._damped_step() if is_far else self.mean - self.point)):
                break
            self._propose(tolerance)
            if self._skew.offsets is None:
                continue
            if self.distance > 2 * max(before, 0.5):
                self._boldness /= 2  # an odd day's scale can flip between nothing and a lot
            if self._leash and (self._is_refuted or self.distance > max(before, 0.5)):
                self._leash = 0  # the steps are not closing in, so the skew is no plane here
                self._measure(Average.around(self.point, self.objective, self._skew.offsets))
        if nearest and nearest.distance < self.distance:
            vars(self).update(vars(nearest), _boldness=self._boldness)

    def _measure(self, average: Average) -> None:
        """Take the skew from an average at the current point."""
        self._skew, self._secants = self._skew_from(self.point, average), self._secants._replace(last=None)
        self._captured = self.leverage.slope(average.offsets)
        self._value, self._gradient = average.values.mean(), average.gradient
        self._propose(0.3)

    def aim_at_mean(self, offsets: Float[np.ndarray, "points size"]) -> tuple[float, Vector]:
        """From now on add the skew, as measured at these offsets, so that the steps find the mean.

        Returns their misfit and their pulls. If they have met a wall, they are drawn in until they do not.
        """
        average, curvature = Average.in_full(self.point, self.objective, offsets), self.quadratic.curvature
        found = average.misfit(curvature), average.pulls(curvature, self.root, self.marginals.variances)
        for share in (0.5, 0.25, 0.1, 0):
            if average.misfit(curvature) <= MOST_MISFIT:
                break
            average = Average.around(self.point, self.objective, share * offsets)
        self._pace, self._direction = 1.0, 0 * self._direction
        self._measure(average)
        if self.distance > 1:  # a large skew changes quickly too
            self._leash = 0
        return found

"""The density that NUTS samples: the model's own, seen through the transport."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from delayformula.language.design.block import Draws
from delayformula.model.likelihood.packed.triangle import Packed, packed
from delayformula.model.specification import Specification
from delayformula.support.runtime import runs

from ..hyper import skewed
from ..pilot import Pilot
from .early_delays import EarlyDelays
from .funnels import Roles
from .priors import Independent, Points, Structured
from .transport import Transport
from .within_bounds import WithinBounds

_PACKED_FOR, _TRIED = 24, 200  # judged: points


class Evaluated(NamedTuple):
    """The log density up to a constant, its gradient, and the free hyperparameters and coefficients there."""

    value: Float[np.ndarray, " points"]
    gradient: Points
    free: Points


def cells_of(spec: Specification) -> int:
    """Its cells and coefficients, as a measure of what a gradient costs."""
    return int(spec.rows.observed.sum()) + spec.layout.size


class Density:
    """A position holds the standardised hyperparameters, and then the transport's noise."""

    def __init__(self, pilot: Pilot, rng: np.random.Generator) -> None:
        self._objective, self._hypers, layout = pilot.objective, pilot.hypers, pilot.layout
        self._structured = Structured(pilot.hypers, layout.size)
        self.count = count = self._structured.count
        self.size = count + layout.size
        priors = [
            (p.block.priors[0], count + p.index)
            for p in layout.pieces
            if p.structure is None and p not in pilot.sites.pieces
        ]
        for hyper, place in zip(pilot.hypers, self._structured.places, strict=True):
            priors += zip(hyper.piece.block.priors, place.T, strict=True)
        self._priors = Independent(priors)
        self._shape = np.concatenate(
            [np.zeros((3, 0)), *(h.from_normal().reshape(3, -1) for h in pilot.hypers)], 1
        )
        typical = skewed(self._shape, np.r_[np.zeros((1, count)), rng.standard_normal((30, count))])[0]
        precisions = self._structured.precisions(typical).diagonal
        self._transport = Transport(
            pilot.sites.added_to(pilot.quadratic), precisions[0], np.log(precisions + 1e-300).std(0)
        )
        of_share = pilot.objective.ridge.of_share
        bends = WithinBounds.of(pilot), EarlyDelays.of(pilot), of_share and of_share.at(pilot.point)
        self._bends = [each for each in bends if each]
        self.roles = self._roles()
        self.cells = cells_of(pilot.objective.spec)
        self.misses = 0  # points that the packed likelihood did not hold
        self._packed: Packed | None = None
        self.pack(self.free(1.2 * rng.standard_normal((_PACKED_FOR, self.size))))

    def _roles(self) -> Roles:
        """A coefficient's noise stands for it. The sets are each block, and each of its levels."""
        place, is_driver = self.count + self._transport.noise_of, np.arange(self.size) < self.count
        is_driver[place] = sum(self._objective.dispersions.values()) > 0
        blocks = [place[piece.index] for piece in self._objective.layout.pieces]
        blocks = [index for index in blocks if index.size > 1 and not is_driver[index].any()]
        sets = [
            *map(np.ravel, blocks),
            *(level for index in blocks if min(index.shape) > 1 for level in index),
        ]
        members, ends = np.concatenate([np.zeros(0, int), *sets]), np.cumsum([0, *map(len, sets)])
        return Roles(
            is_driver, sparse.csr_array((np.ones(len(members)), members, ends), (len(sets), self.size))
        )

    @np.errstate(all="ignore")
    def pack(self, free: Float[np.ndarray, "*draws size"]) -> None:
        """Arrange the likelihood for points like these: an even few, and those that it does not yet hold."""
        spec, layout = self._objective.spec, self._objective.layout
        free = free.reshape(-1, self.size)
        points = free[:: max(len(free) // _TRIED, 1), self.count :]
        chosen = [points[:: max(len(points) // _PACKED_FOR, 1)]]
        if self._packed is not None:
            holds = np.concatenate([self._packed(points[some]).holds for some in runs(len(points), 4)])
            chosen.append(points[~holds][:_PACKED_FOR])
        self._packed = packed(spec.likelihood, layout.linear, spec.rows, np.concatenate(chosen))

    def free(self, positions: Points) -> Points:
        hyper = skewed(self._shape, positions[:, : self.count])[0]
        straight = self._transport(positions[:, self.count :], self._structured.precisions(hyper).diagonal)[0]
        for bend in self._bends:
            bend(straight)
        return np.concatenate([hyper, straight], axis=1)

    def _likelihood(self, coefficients: Points) -> tuple[Float[np.ndarray, " points"], Points]:
        if self._packed is None:
            return self._objective.likelihood(coefficients)
        value, gradient, holds = self._packed(coefficients)
        # A step that has left every finite number behind needs no second opinion.
        if not holds.all() and (missed := ~holds & np.isfinite(coefficients).all(1)).any():
            value[missed], gradient[missed] = self._objective.likelihood(coefficients[missed])
            self.misses += missed.sum()
        return value, gradient

    def __call__(self, positions: Points) -> Evaluated:
        count = self.count
        standard = positions[:, :count]
        hyper, slope, bend = skewed(self._shape, standard)
        precisions = self._structured.precisions(hyper)
        coefficients, log_jacobian, through_transport = self._transport(
            positions[:, count:], precisions.diagonal
        )
        bent = [bend(coefficients) for bend in self._bends]
        free = np.concatenate([hyper, coefficients], axis=1)
        of_data, by_data = self._likelihood(coefficients)
        of_priors, by_priors = self._priors(free)
        of_blocks, by_blocks, by_hyper = self._structured.log_density(precisions, coefficients)
        by_data += by_blocks + by_priors[:, count:]
        for more, through_bend in reversed(bent):
            log_jacobian += more
            through_bend(by_data)
        by_noise, by_diagonal = through_transport(by_data)
        by_standard = (by_hyper(by_diagonal) + by_priors[:, :count]) * slope + bend / slope
        value = of_data + of_priors + of_blocks + log_jacobian + np.log(slope).sum(1)
        return Evaluated(value, np.concatenate([by_standard, by_noise], axis=1), free)

    def draws(self, free: Points) -> dict[str, Draws]:
        """Each block's."""
        pairs = zip(self._hypers, self._structured.places, strict=True)
        hyper = {each.piece.block.name: each.values(free[:, place]) for each, place in pairs}
        return self._objective.layout.draws(free[:, self.count :], hyper)

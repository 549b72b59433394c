"""The distribution of a row's remainder.

Given what has been reported, the remainder r has a log density, up to a constant, of

    h(r) = r ln q − Σ_j [lnΓ(r + x_j + n_j) − lnΓ(r + x_j)],

where j = 0 is the negative binomial's factor, and each observed delay adds another.
"""

from __future__ import annotations

from typing import NamedTuple

from jaxtyping import Float

from delayformula.support.arrays import Array, namespace

from ..maths import Maths


class Remainder(NamedTuple):
    """The parameters of h."""

    log_ratio: Float[Array, "*rows"]  # ln q
    start: Float[Array, " factors *rows"]  # x
    length: Float[Array, " factors *rows"]  # n, which is zero for a delay that is not observed

    @classmethod
    def of(
        cls, log_ratio: Array, size: Array, late: Array, delays: tuple[Array, Array] | None = None
    ) -> Remainder:
        """With a first factor of Γ(r + size) / (r + late)!."""
        xp = namespace(log_ratio)
        size = size + 0 * log_ratio
        start, length = size[None], (late + 1 - size)[None]
        if delays is not None:
            start, length = (
                xp.concatenate([first, xp.broadcast_to(rest, (len(rest), *size.shape))])
                for first, rest in zip((start, length), delays, strict=True)
            )
        return cls(log_ratio + 0 * size, start, length)

    def step(self, r: Float[Array, "*points #rows"], maths: Maths) -> Float[Array, "*points rows"]:
        """h(r + 1) − h(r), whose exponent is a rational function."""
        ratio = maths.product_of_ratios(r, self.start, self.length)
        return maths.log(maths.xp.maximum(ratio, maths.xp.finfo(ratio.dtype).tiny)) + self.log_ratio

    def ceiling(self, maths: Maths) -> Float[Array, "*rows"]:
        """A bound on r: the delays only pull it down from a negative binomial's far tail."""
        odds = 1 / maths.xp.expm1(-self.log_ratio)
        mean = self.start[0] * odds
        return mean + 7 * maths.xp.sqrt(mean * (1 + odds)) + 20 * (1 + odds)

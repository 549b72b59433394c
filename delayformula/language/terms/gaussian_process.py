"""``gp``: a Gaussian process, in the basis of sines of Solin and Särkkä (2020)."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from delayformula.errors import suggest

from ..design.parts import Part
from ..design.structures import Spectrum
from ..priors.book import PriorBook
from ..priors.bounds import POSITIVE
from ..priors.prior import Prior
from ..priors.standard import Standard
from .splines import MOST_KNOTS, knot_count, numeric

_SMOOTHNESS = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5, "exp_quad": 1e4}  # derived: Matérn's ν
_USABLE = 0.7  # judged: of the margin; nearer the boundary, every curve is drawn to zero


class GaussianProcess:
    """It is stationary with mean zero, so it is not centred. As in brms, `c` sets the boundary."""

    def __init__(
        self, x: np.ndarray, *, k: int | None = None, c: float = 1.25, cov: str = "matern52"
    ) -> None:
        x = numeric(x)
        if isinstance(c, bool) or not isinstance(c, int | float) or not 0.5 < c <= 100:
            raise ValueError(f"c multiplies the data's range, so give a number above 0.5, not {c!r}.")
        if cov not in _SMOOTHNESS:
            raise ValueError(f"Unknown cov {cov!r}. {suggest(cov, _SMOOTHNESS)}")
        self._centre, self._half, self._smoothness = (x[0] + x[-1]) / 2, np.ptp(x) / 2, _SMOOTHNESS[cov]
        self._boundary = 2 * c * self._half
        self.knots = np.pi / 2 / self._boundary * np.arange(1, knot_count(k, 50, 3, MOST_KNOTS) + 1)

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        if np.abs(x - self._centre).max() > self._half + _USABLE * (self._boundary - self._half):
            raise ValueError("That lies too far beyond the data. Raise c= and k= alike, or add ahead().")
        return np.sin(np.outer(x - self._centre + self._boundary, self.knots)) / np.sqrt(self._boundary)

    def split_into_parts(self, matrix: np.ndarray, weights: np.ndarray) -> list[Part]:
        def priors(book: PriorBook, prefix: str, plausible: float) -> tuple[Prior, ...]:
            usual = Standard("LogNormal", round(float(np.log(self._half / 2)), 2), 0.7)
            length = book.choose(f"{prefix}lengthscale", usual, self._half / 2, POSITIVE)
            return book.scale(f"{prefix}sd", plausible, article=1), length

        nu = self._smoothness
        constant = np.sqrt(2 * np.pi / nu) * np.exp(gammaln(nu + 0.5) - gammaln(nu))
        return [Part(np.eye(len(self.knots)), Spectrum(self.knots, np.array(nu), np.array(constant)), priors)]

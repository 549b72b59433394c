"""A formula as a linear predictor inside a NumPyro model that someone else wrote."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from numpyro.distributions import Distribution

from ..design.block import Context, Draws, Graph
from ..design.frame import Frame, Tile
from ..design.layout import Layout, Slot
from ..design.sites import sample_predictors
from ..errors import DataError, FitError
from ..priors.book import Choices, PriorBook, Priors
from ..terms.registry import build_terms, parse_formula


def _frame(table: pd.DataFrame) -> Frame:
    if not isinstance(table, pd.DataFrame) or table.empty or table.columns.has_duplicates:
        raise DataError(
            "The data must be a pandas DataFrame with at least one row and no repeated column name."
        )

    def values(name: str) -> np.ndarray:
        kind, gap = (float, np.nan) if table[name].dtype.kind in "biuf" else (object, None)
        return np.asarray(table[name].to_numpy(kind, na_value=gap)).reshape(1, -1, 1)

    variables = {str(name): partial(values, name) for name in table.columns}
    return Frame(
        (1, len(table), 1), variables, np.ones((1, 1, 1), bool), lambda _, cell: f"row {table.index[cell[1]]}"
    )


class LinearPredictor:
    """A formula on the rows of a DataFrame. Call it inside a NumPyro model to get one value for each row.

    Parameters
    ----------
    formula : str
        Such as ``"mu ~ s(x) + (1|site)"``. The left side begins the name of every sample site.
    data : DataFrame
        The rows, with a column for each variable.
    priors : dict, optional
        Replacements by name. The defaults suit a predictor whose effects are about 1 in size.
    graphs : dict, optional
        Graphs for ``mrf``, by name.

    Examples
    --------
    >>> import numpyro
    >>> mu = LinearPredictor("mu ~ s(x, k=4)", pd.DataFrame({"x": range(6)}))
    >>> list(mu.priors)
    ['mu.Intercept', 'mu.s(x).sd']
    >>> numpyro.handlers.seed(mu, 0)().shape
    (6,)
    """

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        priors: Priors = None,
        graphs: Mapping[str, Graph] | None = None,
    ) -> None:
        parsed = parse_formula(formula)
        book = PriorBook(Choices.of(priors))
        frame = _frame(data)
        self._name = parsed.left.text or "predictor"
        terms = build_terms(parsed, Context(self._name, frame, book, graphs=graphs or {}), (0.0, 5.0))
        book.settle()
        blocks = tuple(block for term in terms for block in term.blocks)
        if not blocks:
            raise parsed.fixed.span.error("This formula has nothing to estimate. Add an intercept or a term.")
        self._slot = Slot(frame, 1, blocks, tuple(terms))
        self._layout = Layout({self._name: self._slot})

    @property
    def priors(self) -> dict[str, Distribution]:
        """Every prior, by name."""
        return {prior.name: prior.distribution for block in self._slot.blocks for prior in block.priors}

    def __call__(self) -> Array:
        """Sample the coefficients and give the predictor, with shape (rows,)."""
        return sample_predictors(self._layout)[self._name][0]

    def predict(
        self, samples: Mapping[str, Array | np.ndarray], data: pd.DataFrame, seed: int = 0
    ) -> xr.DataArray:
        """Draws of the predictor on any rows, as (draw, row), from ``mcmc.get_samples()``.

        Knots and levels stay as they were learned. Walks go on, and new groups are drawn from their prior.
        """
        frame = _frame(data)
        total = self._slot.offset(frame)[..., None]
        for block in self._slot.blocks:
            try:
                values = [np.asarray(samples[prior.name], float) for prior in block.priors]
                if block.structure is None:
                    draws = Draws(block.priors[0].coefficient(values[0]), values[0][..., :0])
                else:
                    draws = Draws(np.asarray(samples[block.name], float), np.stack(values, axis=-1))
            except KeyError as error:
                raise FitError(
                    f"The samples have no site {error}. Pass mcmc.get_samples() of this model."
                ) from None
            total = total + block.predict(draws, frame, seed)(Tile())
        result = np.broadcast_to(total[0, :, 0].T, (total.shape[-1], len(data))).copy()
        return xr.DataArray(
            result, dims=("draw", "row"), coords={"row": data.index.to_numpy()}, name=self._name
        )

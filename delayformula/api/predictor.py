"""A formula as a linear predictor inside a NumPyro model that someone else wrote."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from numpyro.distributions import Distribution

from delayformula.data.triangle.groups import in_order, order_of
from delayformula.errors import DataError
from delayformula.language.design.block import Context, Graph
from delayformula.language.design.frame import Frame, Tile
from delayformula.language.design.given import block_draws, checked, site_shapes
from delayformula.language.design.layout import Layout, Slot
from delayformula.language.design.sites import predictors_of, sample_blocks
from delayformula.language.priors.book import Choices, PriorBook, Priors
from delayformula.language.terms.registry import build_terms, parse_formula

from .maps import as_graphs


def _as_days(column: pd.Series) -> pd.Series:
    """Dates are days since 1970, as in R, by their own clocks. Any other column stays as it is."""
    if pd.api.types.infer_dtype(column) not in ("date", "datetime", "datetime64", "period"):
        return column
    dates = column.dt.start_time if isinstance(column.dtype, pd.PeriodDtype) else pd.to_datetime(column)
    return (dates.dt.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(days=1)


def _order(column: pd.Series) -> tuple[str, ...]:
    return in_order(column.dropna()) if pd.api.types.infer_dtype(column) == "string" else order_of(column)


def _frame(table: pd.DataFrame, formula: str = "") -> Frame:
    """A `formula` that is yet to be built needs the order of the labels in any column that it may name."""
    if not isinstance(table, pd.DataFrame) or table.empty or table.columns.has_duplicates:
        raise DataError(
            "The data must be a pandas DataFrame with at least one row and no repeated column name."
        )

    def values(name: str) -> np.ndarray:
        column = _as_days(table[name])
        kind, gap = (float, np.nan) if column.dtype.kind in "biuf" else (object, None)
        return np.asarray(column.to_numpy(kind, na_value=gap)).reshape(1, -1, 1)

    variables = {str(name): partial(values, name) for name in table.columns}
    return Frame(
        (1, len(table), 1),
        variables,
        np.ones((1, 1, 1), bool),
        lambda _, cell: f"row {table.index[cell[1]]}",
        clock=float,
        orders={str(name): _order(column) for name, column in table.items() if str(name) in formula},
    )


class LinearPredictor:
    """A formula on the rows of a DataFrame. Call it inside a NumPyro model to get one value for each row.

    Parameters
    ----------
    formula : str
        Such as ``"mu ~ s(x) + (1|site)"``. The left side begins the name of every sample site.
    data : DataFrame
        The rows, with a column for each variable. A date counts as its days since 1970.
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
        frame = _frame(data, formula)
        self._name = parsed.left.text or "predictor"
        terms = build_terms(
            parsed,
            Context(
                self._name,
                frame,
                book,
                graphs=as_graphs(
                    graphs,
                    (data[name] for name in data.select_dtypes(exclude=["number", "datetime"]) if graphs),
                ),
            ),
            (0.0, 5.0),
        )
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
        return predictors_of(self._layout, sample_blocks(self._layout))[self._name][0]

    def predict(
        self, samples: Mapping[str, Array | np.ndarray], data: pd.DataFrame, seed: int = 0
    ) -> xr.DataArray:
        """Draws of the predictor on any rows, as (draw, row), from ``mcmc.get_samples()``.

        Knots and levels stay as they were learned. Walks go on, and new groups are drawn from their prior.

        Returns
        -------
        xarray.DataArray
            (draw, row)
        """
        frame = _frame(data)
        total = self._slot.offset(frame)[..., None]
        sites, _ = checked(samples, site_shapes(self._slot.blocks, samples))
        for block in self._slot.blocks:
            total = total + block.predict(block_draws(block, sites), frame, seed)(Tile())
        result = np.broadcast_to(total[0, :, 0].T, (total.shape[-1], len(data))).copy()
        return xr.DataArray(
            result, dims=("draw", "row"), coords={"row": data.index.to_numpy()}, name=self._name
        )

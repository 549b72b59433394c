"""A map of the regions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from delayformula.data.reading.maps import GeoJson, Regions, is_geojson, read_map, refuse_unmatched
from delayformula.errors import FormulaError, listing
from delayformula.language.design.block import Graph

from .wrapping import Wrapper, inner


class Map(Wrapper[Regions]):
    """Regions from GeoJSON. Pass it in ``graphs=`` for their neighbours, and to `plots.map` to draw on it.

    Both take the GeoJSON itself too.

    Parameters
    ----------
    source : path, dict or GeoDataFrame
        A FeatureCollection of polygons.
    name : str, optional
        The property that names the regions. By default, the one that best matches your groups.
    """

    def __init__(self, source: GeoJson, name: str | None = None) -> None:
        self._value = read_map(source, name)

    @property
    def neighbours(self) -> dict[str, list[str]]:
        """The regions that each one touches. Add any bridge or ferry to it, and pass it in ``graphs=``."""
        return self._value.neighbours()

    def centres(self, by: str = "region") -> pd.DataFrame:
        """The middle of each region, as covariates for ``s(east, north)``. `by` is your group column.

        Returns
        -------
        pandas.DataFrame
            With the columns `by`, `east` and `north`. Degrees become kilometres.
        """
        found = pd.DataFrame.from_dict(self._value.centres(), "index", columns=["east", "north"])
        return found.rename_axis(by).reset_index()

    def __repr__(self) -> str:
        names = list(self._value.shapes)
        return f"Map of {len(names):,} regions, by {self._value.name!r}: {listing(names)}"


def regions_of(source: Map | GeoJson) -> Regions:
    return inner(source) if isinstance(source, Map) else read_map(source)


def as_graphs(graphs: Any, columns: Iterable[Iterable[object]]) -> dict[str, Graph]:
    """The argument of that name, with each map as its neighbours. `columns` have the labels of the groups."""
    if not isinstance(graphs, Mapping | None) or is_geojson(graphs):
        raise FormulaError("graphs must be a dict from names to graphs, such as {'borders': graph}.")
    found, labels = dict(graphs or {}), [list(dict.fromkeys(column)) for column in columns]
    for name, graph in found.items():
        if isinstance(graph, Map) or is_geojson(graph):
            regions = regions_of(graph).named_like(label for column in labels for label in column)
            # If no column matches at all, a covariate may hold the regions, and the term will tell.
            if (best := max(labels, key=regions.matches, default=[])) and regions.matches(best):
                refuse_unmatched(regions, best)
            found[name] = regions.neighbours()
    return found

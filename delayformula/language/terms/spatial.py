"""An effect shared between neighbours: the BYM2 model of Riebler et al. (2016)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from delayformula.data.triangle.groups import label_key, natural_order, tidy
from delayformula.errors import listing

from ..design.block import Graph
from ..design.parts import Part
from ..design.structures import Mixture
from ..priors.book import PriorBook
from ..priors.bounds import SHARE
from ..priors.prior import Prior
from ..priors.standard import Standard

MOST_NODES = 2000  # judged: a limit


def neighbour_lists(graph: Graph | None) -> dict[str, list[str]]:
    """A graph as a dict of lists, from such a dict or from a square DataFrame of zeros and ones."""
    if (
        isinstance(graph, pd.DataFrame)
        and graph.shape[0] == graph.shape[1]
        and graph.isin([0, 1]).all(axis=None)
    ):
        graph = {node: list(row.index[row != 0]) for node, row in graph.iterrows()}
    is_listing = isinstance(graph, Mapping) and all(
        np.iterable(v) and not isinstance(v, str) for v in graph.values()
    )
    if graph is None or not is_listing:
        raise ValueError(
            "A graph is a dict from each region to the list of its neighbours, "
            "or a square DataFrame of zeros "
            "and ones. Pass it as Model(..., graphs={'borders': graph}) and write mrf(region, graph=borders)."
        )
    return {tidy(node): [tidy(other) for other in others] for node, others in graph.items()}


class Neighbours:
    """``mrf``: each region's effect is part its own, and part shared with its neighbours."""

    def __init__(self, x: np.ndarray, *, graph: Graph | None = None) -> None:
        neighbours = neighbour_lists(graph)
        if len(neighbours) > MOST_NODES:
            raise ValueError(f"A graph may have {MOST_NODES:,} regions, not {len(neighbours):,}.")
        nodes = sorted(neighbours, key=natural_order)
        self._position = {label_key(node): i for i, node in enumerate(nodes)}
        self._adjacency = np.array([self.evaluate(neighbours[node]).any(0) for node in nodes], float)
        self.evaluate(x)
        for i, j in np.argwhere(self._adjacency > self._adjacency.T)[:1]:
            raise ValueError(
                f"The graph is not symmetric: {nodes[i]!r} lists {nodes[j]!r}, "
                f"but {nodes[j]!r} does not list {nodes[i]!r}. Add it there."
            )
        for i in np.flatnonzero(self._adjacency.diagonal())[:1]:
            raise ValueError(f"The graph lists {nodes[i]!r} as its own neighbour. Remove that.")

    def evaluate(self, x: Sequence[str] | np.ndarray) -> np.ndarray:
        absent = [repr(tidy(label)) for label in x if label_key(label) not in self._position]
        if absent:
            raise ValueError(f"The graph has no entry for {listing(absent)}. Give an island an empty list.")
        return (
            np.equal.outer([self._position[label_key(label)] for label in x], np.arange(len(self._position)))
            * 1.0
        )

    def split_into_parts(self, matrix: np.ndarray, weights: np.ndarray) -> list[Part]:
        size = len(self._adjacency)
        vectors, variances = np.eye(size), np.ones(size)  # an island keeps these: it is independent
        count, component = connected_components(self._adjacency, directed=False)
        for members in (np.flatnonzero(component == i) for i in range(count)):
            if len(members) > 1:
                block = np.ix_(members, members)
                values, vectors[block] = np.linalg.eigh(
                    np.diag(self._adjacency[block].sum(1)) - self._adjacency[block]
                )
                inverse = np.r_[0, 1 / values[1:]]
                variances[members] = inverse / np.exp(np.log(vectors[block] ** 2 @ inverse).mean())

        def priors(book: PriorBook, prefix: str, plausible: float) -> tuple[Prior, ...]:
            share = book.choose(f"{prefix}structured_share", Standard("Beta", 1.0, 1.0), 0.5, SHARE)
            return book.scale(f"{prefix}sd", plausible, article=1), share

        order = np.argsort(np.where(variances == 0, -np.inf, -variances), kind="stable")
        return [Part(vectors[:, order], Mixture(variances[order]), priors)]

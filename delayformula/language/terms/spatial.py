"""Bases on a graph of neighbours, and on the points of a map."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components
from scipy.special import xlogy

from delayformula.data.triangle.groups import label_key, natural_order, tidy
from delayformula.errors import listing, suggest

from ..design.block import Graph
from ..design.parts import Part, canonical, leading
from ..design.structures import Mixture
from ..priors.book import PriorBook
from ..priors.bounds import SHARE
from ..priors.prior import Prior
from ..priors.standard import Standard
from .splines import knot_count, numeric, thin_plate_centres

_PATTERNS = 30  # judged: of a map, in a product with a curve; the cost grows with their square
_SURFACE = 30  # cited: the size of a surface's basis, as in mgcv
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
            "A graph is a GeoJSON map, a dict from each region to the list of its neighbours, "
            "or a square DataFrame of zeros "
            "and ones. Pass it as Model(..., graphs={'borders': graph}) and write mrf(region, graph=borders)."
        )
    return {tidy(node): [tidy(other) for other in others] for node, others in graph.items()}


class _OnGraph:
    """A column for each region of a checked graph."""

    def __init__(self, x: np.ndarray, *, graph: Graph | None = None) -> None:
        neighbours = neighbour_lists(graph)
        if len(neighbours) > MOST_NODES:
            raise ValueError(f"A graph may have {MOST_NODES:,} regions, not {len(neighbours):,}.")
        nodes = sorted(neighbours, key=natural_order)
        self._nodes = nodes
        self._position = {label_key(node): i for i, node in enumerate(nodes)}
        self._adjacency = np.array([self._indicators(neighbours[node]).any(0) for node in nodes], float)
        self._places(x)  # refuses a label that the graph lacks
        for i, j in np.argwhere(self._adjacency > self._adjacency.T)[:1]:
            raise ValueError(
                f"The graph is not symmetric: {nodes[i]!r} lists {nodes[j]!r}, "
                f"but {nodes[j]!r} does not list {nodes[i]!r}. Add it there."
            )
        for i in np.flatnonzero(self._adjacency.diagonal())[:1]:
            raise ValueError(f"The graph lists {nodes[i]!r} as its own neighbour. Remove that.")

    def _places(self, x: Sequence[str] | np.ndarray) -> np.ndarray:
        codes, labels = pd.factorize(np.asarray(x, object))
        if absent := [tidy(label) for label in labels if label_key(label) not in self._position]:
            raise ValueError(
                f"The graph has no entry for {listing(map(repr, absent))}. {suggest(absent[0], self._nodes)} "
                "Correct the names, or give an island an empty list."
            )
        return np.array([self._position[label_key(label)] for label in labels], int)[codes]

    def _indicators(self, x: Sequence[str] | np.ndarray) -> np.ndarray:
        return np.equal.outer(self._places(x), np.arange(len(self._nodes))) * 1.0


class Neighbours(_OnGraph):
    """``mrf``: each region's effect is part its own and part shared, as in Riebler et al.'s (2016) BYM2."""

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        return self._indicators(x)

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


class MarkovField(_OnGraph):
    """``bs="mrf"``: the `k` smoothest patterns on a graph, penalised by differences between neighbours."""

    def __init__(self, x: np.ndarray, *, graph: Graph | None = None, k: int | None = None) -> None:
        super().__init__(x, graph=graph)
        laplacian = np.diag(self._adjacency.sum(1)) - self._adjacency
        seen = np.isin(np.arange(len(laplacian)), self._places(x))
        if seen.sum() < 2:
            raise ValueError("The data have only one region, so there is nothing to share. Write s(t).")
        # A region with no data still joins its neighbours, so it is integrated out.
        links = laplacian[~seen][:, seen]
        laplacian = laplacian[seen][:, seen] - links.T @ np.linalg.lstsq(laplacian[~seen][:, ~seen], links)[0]
        values, vectors = np.linalg.eigh(laplacian)
        count = knot_count(k, _PATTERNS, 2, len(values))
        if k is None:  # each island, and each cluster, has a pattern that no neighbour informs
            count = min(count + int((values < 1e-9).sum()) - 1, len(values))
        patterns = canonical(vectors[:, leading(-values, count)])
        self._patterns = np.full((len(seen), patterns.shape[1]), np.nan)
        self._patterns[seen] = patterns
        self.penalty, self.constant = patterns.T @ laplacian @ patterns, patterns.sum(0)
        self.knots = np.flatnonzero(seen) * 1.0
        self.remark = f", in the {patterns.shape[1]} smoothest patterns of {len(values)} regions" * (
            patterns.shape[1] < len(values)
        )

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        if np.isnan(found := self._patterns[self._places(x)]).any():
            raise ValueError("It has a curve only for the regions that the data have. Choose among those.")
        return np.asarray(found)


class ThinPlateSurface:
    """``s(x, z)``: a thin-plate regression spline (Wood 2003), as smooth in one direction as in another."""

    def __init__(self, x: np.ndarray, z: np.ndarray, *, k: int | None = None) -> None:
        for each in (x, z):
            numeric(each)
        points = thin_plate_centres(np.column_stack([x, z]))
        self._middle, self._unit = points.mean(0), np.sqrt(points.var(0).sum())
        self._centres = (points - self._middle) / self._unit
        count, planes = knot_count(k, _SURFACE, 4, len(points)), self._planes(self._centres)
        if np.linalg.matrix_rank(planes, 1e-8) < 3:
            raise ValueError("These points lie on one line, so they make no surface. Write s(x).")
        self.remark, radial = " on a plane", self._radial(self._centres)
        values, vectors = np.linalg.eigh(radial)
        kept = vectors[:, leading(np.abs(values), count)]
        self._weights = canonical(kept @ null_space(planes.T @ kept))
        self.penalty = np.pad(self._weights.T @ radial @ self._weights, (0, 3))

    @staticmethod
    def _planes(points: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(points)), points])

    def _radial(self, points: np.ndarray) -> np.ndarray:
        squares = sum((points[:, i, None] - self._centres[:, i]) ** 2 for i in (0, 1))
        return np.asarray(xlogy(squares, squares))

    def evaluate(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        points = (np.column_stack([x, z]) - self._middle) / self._unit
        return np.hstack([self._radial(points) @ self._weights, self._planes(points)])

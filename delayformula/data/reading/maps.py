"""Read regions from GeoJSON: their outlines, their centres, and which of them touch."""

from __future__ import annotations

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float

from delayformula.errors import DataError, listing, suggest

from ..triangle.groups import label_key, tidy
from .sources import read_bytes

GeoJson: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]  # or anything with a __geo_interface__
Ring = Float[np.ndarray, "corners 2"]  # closed; anticlockwise, unless it is a hole

_SNAP = 1e-6  # judged: of the map's width; outlines that come so near are touching
_PAIRS_AT_ONCE = 1_000_000  # judged: of a corner and an edge
_KILOMETRES = 111.2  # derived: in a degree of a great circle


def is_geojson(given: object) -> bool:
    """As against a graph that lists the neighbours."""
    is_parsed = isinstance(given, Mapping) and given.get("type") == "FeatureCollection"
    return is_parsed or isinstance(given, str | os.PathLike) or hasattr(given, "__geo_interface__")


def _crossings(ring: Ring) -> np.ndarray:
    """Each edge's part in twice the signed area."""
    x, y = (ring - ring[0]).T
    return np.asarray(x[:-1] * y[1:] - x[1:] * y[:-1])


def _rings(geometry: Mapping[str, Any]) -> list[Ring]:
    if geometry["type"] == "GeometryCollection":
        return [ring for each in geometry["geometries"] if "Polygon" in each["type"] for ring in _rings(each)]
    polygons = {"Polygon": [geometry["coordinates"]], "MultiPolygon": geometry["coordinates"]}[
        geometry["type"]
    ]
    found = []
    for polygon in polygons:
        for i, corners in enumerate(polygon):
            ring = np.array([corner[:2] for corner in (*corners, corners[0])], float)
            if len(ring) < 4 or ring.shape[1] != 2 or not np.isfinite(ring).all():
                raise ValueError("no outline")
            found.append(ring if (_crossings(ring).sum() > 0) == (i == 0) else ring[::-1])
    return found


def _comes_near(corners: np.ndarray, rings: list[Ring], box: np.ndarray, snap: float) -> bool:
    """Whether any corner lies on an edge of the rings. Only what reaches into `box` can."""
    start, end = (np.concatenate([ring[part] for ring in rings]) for part in (slice(-1), slice(1, None)))
    reaches = ((np.maximum(start, end) >= box[0]) & (np.minimum(start, end) <= box[1])).all(1)
    start, edge = start[reaches], (end - start)[reaches]
    corners = corners[((corners >= box[0]) & (corners <= box[1])).all(1)]
    for some in np.array_split(corners, len(corners) * len(start) // _PAIRS_AT_ONCE + 1):
        apart = some[:, None] - start
        along = (np.vecdot(apart, edge) / (np.vecdot(edge, edge) + 1e-300)).clip(0, 1)
        if (np.abs(apart - along[..., None] * edge).max(-1) <= snap).any():
            return True
    return False


@dataclass(frozen=True, eq=False)
class Regions:
    """The features of one file."""

    outlines: list[list[Ring]]
    properties: dict[str, list[str]]  # each feature's text, by property
    name: str  # the property that names them
    is_chosen: bool  # by the user

    @property
    def shapes(self) -> dict[str, list[Ring]]:
        """By name. Several features of one name are one region."""
        found = defaultdict[str, list[Ring]](list)
        for name, rings in zip(self.properties[self.name], self.outlines, strict=True):
            found[name] += rings
        return dict(found)

    def matches(self, labels: Iterable[object], name: str | None = None) -> int:
        """How many of the labels are among the values of a property."""
        return len({*map(label_key, labels)} & {*map(label_key, self.properties[name or self.name])})

    def named_like(self, labels: Iterable[object]) -> Regions:
        """By the property that has the most of these labels, unless the user chose one."""
        labels = list(labels)
        names = [self.name] if self.is_chosen else [self.name, *self.properties]
        return replace(self, name=max(names, key=lambda name: self.matches(labels, name)))

    def flattened(self) -> dict[str, list[Ring]]:
        """Longitudes and latitudes become kilometres, which are true at the map's middle latitude."""
        corners = np.concatenate([ring for rings in self.outlines for ring in rings])
        if (np.abs(corners) > (360, 90)).any():
            return self.shapes
        scale = _KILOMETRES * np.array(
            [np.cos(np.radians((corners[:, 1].min() + corners[:, 1].max()) / 2)), 1]
        )
        wraps = np.ptp(corners[:, 0] % 360) < np.ptp(corners[:, 0]) - 1  # it lies across the 180th meridian
        return {
            name: [
                scale * (np.column_stack([ring[:, 0] % 360, ring[:, 1]]) if wraps else ring) for ring in rings
            ]
            for name, rings in self.shapes.items()
        }

    def centres(self) -> dict[str, np.ndarray]:
        """Of each region's area."""
        found = {}
        for name, rings in self.flattened().items():
            weights = np.concatenate([_crossings(ring) for ring in rings])
            middles = np.concatenate([(ring[0] + ring[:-1] + ring[1:]) / 3 for ring in rings])
            found[name] = weights @ middles / weights.sum() if weights.sum() > 0 else middles.mean(0)
        return found

    def neighbours(self) -> dict[str, list[str]]:
        """Regions are neighbours if they have any point in common, as in spdep's ``poly2nb``."""
        names, shapes = map(list, zip(*self.shapes.items(), strict=True))
        corners = [np.concatenate(rings) for rings in shapes]
        low, high = (np.array([pick(each, axis=0) for each in corners]) for pick in (np.min, np.max))
        snap = _SNAP * float((high.max(0) - low.min(0)).max())
        exact, found = [{*map(complex, *each.T)} for each in corners], {name: list[str]() for name in names}
        for i, j in np.argwhere(
            np.triu(((low[:, None] <= high + snap) & (low <= high[:, None] + snap)).all(-1), 1)
        ):
            box = np.array([np.maximum(low[i], low[j]) - snap, np.minimum(high[i], high[j]) + snap])
            if exact[i] & exact[j] or any(
                _comes_near(corners[a], shapes[b], box, snap) for a, b in ((i, j), (j, i))
            ):
                found[names[i]].append(names[j])
                found[names[j]].append(names[i])
        return found


def _features(source: GeoJson) -> list[Mapping[str, Any]]:
    parsed = getattr(source, "__geo_interface__", source)
    if isinstance(parsed, str | os.PathLike):
        try:
            parsed = json.loads(read_bytes(parsed))
        except (ValueError, RecursionError):
            parsed = None
    features = parsed.get("features") if isinstance(parsed, Mapping) else None
    if (
        not features
        or not isinstance(features, list | tuple)
        or not all(isinstance(f, Mapping) for f in features)
    ):
        raise DataError(
            "A map must be GeoJSON: a FeatureCollection with a feature for each region. "
            "Convert a shapefile or TopoJSON first, or pass a GeoDataFrame."
        )
    return list(features)


def read_map(source: GeoJson, name: str | None = None) -> Regions:
    """`name` is the property that names the regions."""
    features, outlines, rows = _features(source), [], []
    for i, feature in enumerate(features, 1):
        try:
            first, *others = _rings(feature["geometry"])
            outlines.append([first, *others])
            rows.append({"id": feature.get("id"), **(feature.get("properties") or {})})
        except (KeyError, IndexError, TypeError, ValueError):
            raise DataError(f"Feature {i} of the map is not a polygon. Correct it, or remove it.") from None
    properties = {
        key: texts
        for key in dict.fromkeys(key for row in rows for key in row)
        if all(texts := [tidy(v) if isinstance(v := row.get(key), str | int | float) else "" for row in rows])
    }
    if not properties:
        raise DataError("No property of the map names every feature. Give each one a property, such as name.")
    if name is not None and name not in properties:
        raise DataError(f"Not every feature of the map has a property {name!r}. {suggest(name, properties)}")
    usual = max(properties, key=lambda key: (len({*properties[key]}), "name" in key.casefold()))
    return Regions(outlines, properties, name or usual, name is not None)


def refuse_unmatched(regions: Regions, labels: Iterable[object]) -> None:
    """Every label must be a region. The map may have others too."""
    known = {*map(label_key, regions.shapes)}
    if absent := [tidy(label) for label in labels if label_key(label) not in known]:
        raise DataError(
            f"The map has no region {listing(map(repr, absent))} under {regions.name!r}. "
            f"{suggest(absent[0], regions.shapes)} Make the names the same, or choose another property "
            "with dl.Map(..., name=)."
        )

"""Curves that neighbours share, surfaces, and maps."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import DRAWS, ROOT, assert_recovers, draw_counts, triangle

import delayformula as dl

MGCV = json.loads((ROOT / "tests/fixtures/mgcv_space.json").read_text())
NAMES = [f"g{i:02}" for i in range(1, 21)]
BORDERS = {name: [NAMES[i - 1] for i in others] for name, others in zip(NAMES, MGCV["borders"], strict=True)}
PLACES = pd.DataFrame({"region": NAMES, "east": MGCV["east"], "north": MGCV["north"]})
SPACE_TIME = 'te(t, region, bs=c("cr", "mrf"), graph=borders{})'
METHODS = ["laplace", pytest.param("nuts", marks=pytest.mark.slow)]


def fitted(totals, formula, method="laplace", borders=BORDERS, places=PLACES):
    totals = np.reshape(totals, (30, 20, 1))
    late = np.minimum(totals, 1) * (np.arange(30) < 29)[:, None, None] * (np.arange(20) == 0)[:, None]
    data = triangle(np.concatenate([totals - late, late], -1), NAMES, find_gaps=False)
    return dl.Model(formula, data=data, family="poisson", graphs={"borders": borders}, covariates=places).fit(
        method
    )


def assert_is_mgcvs(logs, name):
    mean, se = (np.reshape(MGCV[f"{name}_{part}"], logs.shape[2:]) for part in ("fit", "se"))
    z = (logs.mean(DRAWS) - mean) / se
    assert np.sqrt((z**2).mean()) < 0.35 and np.abs(z).max() < 1.2
    assert float((logs.std(DRAWS) / se).mean()) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_curve_that_neighbours_share_is_mgcvs(method):
    fit = fitted(MGCV["wave"], f"y ~ {SPACE_TIME.format(', k=c(8, 20)')}", method)
    assert_is_mgcvs(np.log(fit.expected()), "wave")
    assert (
        fit.effect("te(t, region)").dims[2:]
        == fit.slope("te(t, region)").dims[2:]
        == ("reference_date", "region")
    )
    assert len(dl.plots.effect(fit, "te(t, region)")) == 20 and dl.plots.effects(fit) is not None
    plt.close("all")


@pytest.mark.parametrize("method", METHODS)
def test_a_surface_is_mgcvs(method):
    assert_is_mgcvs(
        np.log(fitted(MGCV["hill"], "y ~ s(east, north, k=12)", method).expected()[:, :, 0]), "hill"
    )


def test_a_surface_does_not_depend_on_where_north_is_or_on_the_unit():
    turned = PLACES.assign(
        east=1e3 * (PLACES["east"] + PLACES["north"]), north=1e3 * (PLACES["east"] - PLACES["north"])
    )
    one, two = (
        fitted(MGCV["hill"], "y ~ s(east, north, k=12)", places=each).expected() for each in (PLACES, turned)
    )
    assert np.abs((one.mean(DRAWS) - two.mean(DRAWS)) / one.std(DRAWS)).max() < 0.2


@pytest.mark.parametrize("method", METHODS)
def test_a_silent_region_is_filled_in_from_its_neighbours(method):
    log_mean = 3.5 + np.sin(np.arange(40)[:, None] / 8 - np.arange(20) // 4 / 2)
    data = triangle(draw_counts(log_mean), NAMES, gaps={"g18": "2024-01-25..2024-02-09"})
    errors = []
    for term in (SPACE_TIME.format(""), "s(t, by=region)"):
        model = dl.Model(
            f"y ~ {term} + (1|region)", "theta ~ 1", "phi ~ 1", data=data, graphs={"borders": BORDERS}
        )
        logs = np.log(model.fit("laplace" if errors else method).expected())
        errors.append(np.abs(logs.mean(DRAWS) - log_mean)[-10:, 17].mean())
        if len(errors) == 1:
            assert_recovers(logs, log_mean, 0.1)
    assert errors[0] < 0.7 * errors[1]


def test_islands_regions_with_no_data_and_few_patterns(tmp_path):
    borders = {name: [each for each in others if each != "g01"] for name, others in BORDERS.items()}
    borders |= {"g01": [], "g20": [*borders["g20"], "sea"], "sea": ["g20"], "far": []}
    fit = fitted(MGCV["wave"], f"y ~ {SPACE_TIME.format(', k=c(6, 8)')}", borders=borders)
    assert "smoothest patterns of 20 regions" in str(fit.model) and fit.diagnostics()["ok"].all()
    assert np.abs(np.log(fit.expected()).mean(DRAWS).values.ravel() - MGCV["wave_fit"]).mean() < 0.06
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(dl.load(tmp_path / "fit.nc").expected(2), fit.expected(2))


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("te(t, region)", "for neighbours, te"),
        ("te(t, east, graph=borders)", "Only a margin of regions"),
        ('te(t, region, bs=c("cr", "mrf"))', "Pass it as Model"),
        ('te(t, region, bs=c("cr", "mfr"), graph=borders)', "Did you mean 'mrf'"),
        ("s(t, east)", r"write te\(x, z\)"),
        ("s(east, region)", r"s\(x, by=group\)"),
        ("s(east, I(2 * east))", "on one line"),
        ('s(east, north, bs="cr")', "thin plate"),
    ],
)
def test_bad_terms(term, words):
    with pytest.raises(dl.FormulaError, match=words):
        fitted(MGCV["hill"], f"y ~ {term}")


def box(left, bottom, right, top):
    return [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]


def feature(name, code, *polygons):
    geometry = {"type": "MultiPolygon", "coordinates": list(polygons)}
    return {"type": "Feature", "properties": {"name": name, "code": code}, "geometry": geometry}


# North lies across two regions and shares no corner with either. The town is a hole in it.
MAP = {
    "type": "FeatureCollection",
    "features": [
        feature("West", "g0", [box(0, 0, 200, 100)]),
        feature("East", "g1", [box(200, 0, 400, 100)], [box(700, 0, 800, 100)]),
        feature("North", "g2", [box(100, 100, 300, 300), box(150, 150, 200, 200)]),
        feature("$Town$", "g3", [box(150, 150, 200, 200)]),
        feature("Isle", "g4", [box(500, 200, 600, 300)]),
    ],
}


@pytest.fixture(scope="module")
def on_map(tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "regions.geojson"
    path.write_text(json.dumps(MAP))
    data = triangle(draw_counts(np.full((20, 4), 3.0) + np.arange(4) / 3))
    return dl.Model("y ~ mrf(region, graph=borders)", data=data, graphs={"borders": path}).fit(
        "laplace", draws=25
    )


def test_a_map_gives_neighbours_and_centres():
    regions = dl.Map(MAP)
    assert regions.neighbours == {
        "West": ["East", "North"],
        "East": ["West", "North"],
        "North": ["West", "East", "$Town$"],
        "$Town$": ["North"],
        "Isle": [],
    }
    centres = regions.centres("area").set_index("area")
    np.testing.assert_allclose(centres.loc["East"], [(2 * 300 + 750) / 3, 50])
    np.testing.assert_allclose(centres.loc["North"], (16 * 200 - 175) / 15)
    degrees = MAP | {
        "features": [feature("a", 1, [box(179, 59, 180, 61)]), feature("b", 2, [box(-180, 59, -179, 61)])]
    }
    assert np.ptp(dl.Map(degrees).centres()["east"]) == pytest.approx(55.6)  # a degree, at 60° north


def test_any_result_is_drawn_by_the_property_that_matches(on_map, tmp_path):
    colours = dl.plots.map(on_map.nowcast(), MAP).collections[0].get_array()
    np.testing.assert_allclose(colours[:4], on_map.nowcast()[:, :, -1].median(DRAWS))
    assert colours.mask.tolist() == [False] * 4 + [True]
    assert len(dl.plots.map(on_map.probability_above(30), dl.Map(MAP), last=3)) == 3
    assert dl.plots.map(on_map.effect("mrf(region)"), MAP).collections[0].get_cmap().name == "PuOr_r"
    dl.plots.map({"$Town$": 1, "West": 2}, MAP, label="$5 a $").figure.savefig(tmp_path / "map.png")
    plt.close("all")
    on_map.save(tmp_path / "fit.nc")
    assert dl.load(tmp_path / "fit.nc").nowcast().equals(on_map.nowcast())


def test_bad_maps(on_map, tmp_path):
    with pytest.raises(dl.DataError, match=r"no region 'g0'.* under 'name'.*choose another property"):
        dl.plots.map(on_map.nowcast(), dl.Map(MAP, name="name"))
    with pytest.raises(dl.DataError, match="no region 'g3' under 'code'"):
        dl.Model(
            "y ~ mrf(region, graph=g)",
            data=on_map.data,
            graphs={"g": MAP | {"features": MAP["features"][:3]}},
        )
    with pytest.raises(dl.FormulaError, match=r"no entry for 'g0'.*Correct the names"):
        dl.Model("y ~ mrf(region, graph=g)", data=on_map.data, graphs={"g": dl.Map(MAP, name="name")})
    with pytest.raises(dl.DataError, match="Did you mean 'code'"):
        dl.Map(MAP, name="cod")
    with pytest.raises(dl.FitError, match="no regions"):
        dl.plots.map(on_map.nowcast(sum_over="region"), MAP)
    point = {"geometry": {"type": "Point", "coordinates": [0, 0]}, "properties": {"name": "x"}}
    with pytest.raises(dl.DataError, match="Feature 1 of the map is not a polygon"):
        dl.Map(MAP | {"features": [point]})
    for content in ("", "[1]", '{"type": "Topology"}'):
        (tmp_path / "bad.json").write_text(content)
        with pytest.raises(dl.DataError, match="must be GeoJSON"):
            dl.Map(tmp_path / "bad.json")

"""Bases beside R's splines package and mgcv. `fixtures/r_bases.R` makes the numbers."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from scipy.linalg import subspace_angles

import delayformula as dl
from delayformula.language.terms.splines import ThinPlate

pytestmark = pytest.mark.dependencies

FROM_R = json.loads((ROOT / "tests/fixtures/r_bases.json").read_text())
X, EVERY = np.arange(20.0), np.r_[np.arange(20.0), 3.5, 19, 24]


def columns(term, rows, *values):
    blocks = dl.extend.LinearPredictor(f"m ~ 0 + {term}", rows)._slot.blocks
    return np.hstack([block.design.matrix(values) for block in blocks])


@pytest.mark.parametrize("call", [name for name in FROM_R if "(" in name])
def test_regression_bases_have_rs_columns_beyond_the_data_too(call):
    np.testing.assert_allclose(columns(call, pd.DataFrame({"x": X}), EVERY), FROM_R[call], atol=1e-8)


def test_the_thin_plate_spline_has_mgcvs_functions_and_penalty():
    basis = ThinPlate(X, k=6)
    change = np.linalg.lstsq(basis.evaluate(X), np.array(FROM_R["tp"])[:20])[0]
    np.testing.assert_allclose(basis.evaluate(EVERY) @ change, FROM_R["tp"], atol=1e-7)
    ours, theirs = change.T @ basis.penalty @ change, np.array(FROM_R["tp penalty"])
    np.testing.assert_allclose(ours / np.trace(ours), theirs / np.trace(theirs), atol=1e-7)


@pytest.mark.parametrize("name", ["ti", "t2"])
def test_tensor_products_span_mgcvs_surfaces(name):
    x, z = np.indices((6, 5)).reshape(2, -1) * 1.0
    ours = columns(f"{name}(x, z, k=c(4, 3))", pd.DataFrame({"x": x, "z": z}), x, z)
    theirs = np.array(FROM_R[name])
    assert ours.shape == theirs.shape and subspace_angles(ours, theirs - theirs.mean(0)).max() < 1e-6

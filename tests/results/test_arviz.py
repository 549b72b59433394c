"""The usual calls, on whichever generation of ArviZ is installed."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import delayformula as dl

pytestmark = pytest.mark.dependencies

az = pytest.importorskip("arviz")
IS_OLD = az.__version__.startswith("0.")


@pytest.mark.filterwarnings("ignore")
def test_summaries_loo_and_predictive_checks_of_the_default_model(outbreak):
    tree = dl.Model(data=outbreak.data).fit("laplace", draws=100).datatree
    tree = az.from_datatree(tree) if IS_OLD else tree
    assert len(az.summary(tree, var_names=["theta"])) == 3
    assert az.loo(tree).n_data_points == 35 * 3
    pit = az.loo_pit(tree, y="counts") if IS_OLD else az.loo_pit(tree)["counts"]
    assert np.shape(pit) == (35, 3) and 0.35 < np.mean(pit) < 0.65 and 0.2 < np.std(pit) < 0.35
    assert (
        az.plot_ppc(tree, num_pp_samples=5) if IS_OLD else az.plot_ppc_dist(tree, num_samples=5)
    ) is not None
    plt.close("all")


@pytest.mark.slow
def test_saving_and_loading_after_arviz_is_imported_first(fit, tmp_path):
    fit.save(tmp_path / "a.nc")
    script = "import arviz, delayformula as dl; dl.load('a.nc').save('b.nc')"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert dl.load(tmp_path / "b.nc").nowcast().equals(fit.nowcast())

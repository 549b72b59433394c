"""`last=` keeps a term to the latest steps, and means the same on any day."""

import numpy as np
import pytest
from helpers import draw_counts, triangle

import delayformula as dl

COUNTS = draw_counts(np.full((30, 1), 4.0))


@pytest.mark.parametrize("dates", [20, 30])
@pytest.mark.parametrize("term", ["shock", "rw", "ar"])
def test_it_is_the_term_of_a_time_that_stood_still(term, dates):
    data, old = triangle(COUNTS[:dates]), dates - 7
    short, spelled = (
        dl.Model(f"y ~ {term}({text})", data=data).fit("laplace", draws=20).expected()
        for text in ("t, last=6", f"I((t - {old}) * (t > {old}))")
    )
    assert (
        np.ptp(short.values[:, :, : old + 1], axis=2).max()
        < 1e-9
        < np.ptp(short.values[:, :, old:], axis=2).min()
    )
    np.testing.assert_allclose(short.mean(["chain", "draw"]), spelled.mean(["chain", "draw"]), rtol=0.05)


@pytest.mark.parametrize(
    "term", ["shock(t, last=0)", "rw(t, last=2.5)", "shock(region, last=2)", "rw(dow, cyclic=True, last=2)"]
)
def test_mistakes_are_named(term):
    with pytest.raises(dl.FormulaError, match=r"last|number"):
        dl.Model(f"y ~ {term}", data=triangle(COUNTS))

"""Tables of labelled draws."""

import numpy as np
import xarray as xr

from delayformula.results import summaries


def test_a_cell_keeps_its_row_unless_every_draw_is_undefined():
    values = [[[1.0, 1.0, np.nan], [3.0, np.nan, np.nan]]]
    draws = xr.DataArray(values, {"region": ["a", "b", "c"]}, ("chain", "draw", "region"))
    table = summaries.table(draws, np.array([0.5]))
    assert table.set_index("region")["mean"].to_dict() == {"a": 2.0, "b": 1.0}

"""A fit as one netCDF file. The layout is described in docs/saving.md.

Nothing in a file is run: formulas are parsed as any others are, and priors are looked up by name
among NumPyro's distributions.
"""

from __future__ import annotations

import json
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import __version__
from ..atomic import replacing
from ..data.calendar import Calendar
from ..data.records import Records, Reports, Tally
from ..data.triangle import Triangle
from ..errors import DataError, FitError
from ..inference.sample import Sample
from ..inference.settings import Settings
from ..terms.block import Block, Draws
from ..terms.distributions import describe, from_json, to_json
from ..terms.spatial import neighbour_lists
from .fit import Fit

if TYPE_CHECKING:
    from ..api import Model

FORMAT = "delayformula fit"
FORMAT_VERSION = 1


def _priors_as_json(priors: dict[str, Any]) -> dict[str, Any]:
    result = {}
    for name, distribution in priors.items():
        try:
            result[name] = json.loads(json.dumps(to_json(distribution)))
            again = from_json(result[name])
            is_same = len({(describe(each), str(each.support)) for each in (distribution, again)}) == 1
        except (TypeError, ValueError):
            is_same = False
        if not is_same:
            raise FitError(
                f"The prior for {name}, {type(distribution).__name__}, cannot be written as data. "
                "To save this fit, use one of NumPyro's own distributions, or save fit.datatree instead."
            )
    return result


def _table_as_json(frame: pd.DataFrame) -> dict[str, Any]:
    def cells(column: pd.Series) -> list[Any]:
        column = column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column
        return [None if pd.isna(value) else value for value in column.tolist()]

    return {
        name: {"values": cells(column), "is_category": bool(column.dtype == "category")}
        for name, column in frame.items()
    }


def _table_from_json(columns: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            name: pd.Series(c["values"], dtype="category" if c["is_category"] else None)
            for name, c in columns.items()
        }
    )


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """See `Fit.save`."""
    model = fit.model
    reports = fit.data._reports
    options = fit.model._options
    about_data = {
        field.name: getattr(reports, field.name) for field in fields(reports) if field.name != "records"
    }
    used_graphs = {
        name: graph
        for name, graph in options["graphs"].items()
        if any(name in text for text in model.formulas)
    }
    header = {
        "formulas": model.formulas,
        "default_formulas": not model._given_formulas,
        "options": {name: options[name] for name in ("link", "family", "modelled_delays")},
        "prior_set": options["priors"][0],
        "priors": _priors_as_json(model.priors),
        "given_priors": _priors_as_json(options["priors"][1]),
        "covariates": [_table_as_json(frame) for frame in options["covariates"]],
        "graphs": {name: neighbour_lists(graph) for name, graph in used_graphs.items()},
        "data": about_data | {"calendar": asdict(reports.calendar)},
        "settings": fit._settings._asdict(),
        "checks": fit._sample.checks,
        "blocks": [block.name for block in fit._spec.blocks],
    }
    attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": f"delayformula {__version__}"}
    groups = {
        "/": xr.Dataset(attrs=attrs | {"header": json.dumps(header, default=lambda number: number.item())}),
        "records": xr.Dataset(
            {name: ("record", values) for name, values in reports.records._asdict().items()}
        ),
        "totals": xr.Dataset({"recent": (("sample", "date", "group"), fit._recent)}),
        "sample_stats": xr.Dataset({name: ("sample", values) for name, values in fit._sample.stats.items()}),
        "predictions": fit.nowcast().to_dataset(),
    }
    for i, block in enumerate(fit._spec.blocks):
        coefficients, hyper = fit._sample.draws[block.name]
        arrays = {
            "coefficients": (("sample", "level", "column"), coefficients),
            "transform": (("raw", "column"), block.design.transform),
        }
        if hyper.size:
            arrays["hyper"] = ("sample", "set", "hyperparameter"), hyper
        if block.design.knots is not None:
            arrays["knots"] = ("knot",), np.ravel(block.design.knots)
        groups[f"block_{i}"] = xr.Dataset(arrays, attrs={"name": block.name})
    for group in groups.values():
        for variable in group.data_vars.values():
            variable.encoding = (
                {"fletcher32": True, "zlib": variable.dtype.kind != "f"} if variable.size else {}
            )
    with replacing(path) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf")


def _read(path: str | os.PathLike[str]) -> xr.DataTree:
    name, file = repr(str(path)), Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {name}. Check the path.")
    foreign = DataError(f"{name} is not a saved delayformula fit. Give a file that Fit.save wrote.")
    with file.open("rb") as opened:
        if opened.read(4) != b"\x89HDF":
            raise foreign
    with xr.open_datatree(file, engine="h5netcdf", decode_times=False, phony_dims="sort") as tree:
        if tree.attrs.get("format") != FORMAT:
            raise foreign
        if tree.attrs["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"{name} has format version {tree.attrs['format_version']}, "
                f"from {tree.attrs.get('written_by')}. "
                f"This release reads up to version {FORMAT_VERSION}. Upgrade delayformula."
            )
        return tree.load()


def _triangle(about: dict[str, Any], records: Any) -> Triangle:
    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    about = {name: frozen(value) for name, value in about.items()}
    about["calendar"] = Calendar(**about["calendar"])
    about["set_aside"] = {reason: Tally(*tally) for reason, tally in about["set_aside"].items()}
    return Triangle(Reports(records=Records(*(records[name].values for name in Records._fields)), **about))


def _draws(block: Block, saved: Any) -> Draws:
    """Another LAPACK may rotate a basis differently, so the draws are carried over through the raw basis."""
    coefficients = saved["coefficients"].values
    transform = saved["transform"].values
    design = block.design
    if coefficients.shape[1:] != block.shape or (
        "knots" in saved and not np.allclose(saved["knots"], np.ravel(np.asarray(design.knots)))
    ):
        raise ValueError(f"the knots or levels of {block.name} are not those of its formula and data")
    if not np.array_equal(transform, design.transform):
        change = np.linalg.lstsq(design.transform, transform)[0]
        if not np.allclose(design.transform @ change, transform, atol=1e-5 * np.abs(transform).max()):
            raise ValueError(f"the basis of {block.name} is not the one that it was fitted with")
        coefficients = coefficients @ change.T
    return Draws(
        coefficients,
        saved["hyper"].values if block.structure is not None else np.zeros((len(coefficients), 1, 0)),
    )


def load(path: str | os.PathLike[str], make_model: type[Model]) -> Fit:
    """See `delayformula.load`."""
    try:
        tree: Any = _read(path)
        header = json.loads(tree.attrs["header"])
        priors, given = (
            {name: from_json(p) for name, p in header[key].items()} for key in ("priors", "given_priors")
        )
        model = make_model(
            *header["formulas"],
            data=_triangle(header["data"], tree["records"]),
            priors=[header["prior_set"], priors],
            covariates=[_table_from_json(table) for table in header["covariates"]],
            graphs=header["graphs"],
            **header["options"],
        )
        # The saved model keeps the priors that it was fitted with. A refit chooses its defaults afresh.
        model._options["priors"] = [header["prior_set"], given]
        model._given_formulas = () if header["default_formulas"] else model._given_formulas
        draws = {
            b.name: _draws(b, tree[f"block_{header['blocks'].index(b.name)}"]) for b in model._spec.blocks
        }
        stats = {str(name): values.values for name, values in tree["sample_stats"].data_vars.items()}
        sample = Sample(draws, stats, header["checks"])
        return Fit(model, Settings.checked(**header["settings"]), sample, tree["totals/recent"].values)
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise DataError(
            f"{str(path)!r} is damaged or incomplete ({error}). Copy it again, or refit."
        ) from error

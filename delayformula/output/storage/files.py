"""A fit as one netCDF file. The layout is described in docs/how-to/saving.md.

Nothing in a file is run: formulas are parsed as any others are, and priors are looked up by name
among NumPyro's distributions.
"""

from __future__ import annotations

import io
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from delayformula.data.reading.limits import check_unpacked
from delayformula.data.triangle.minimal import minimal
from delayformula.errors import DataError
from delayformula.inference.methods import FitOptions
from delayformula.inference.sample import ADOPTED, Sample
from delayformula.language.design.block import Block, Draws
from delayformula.language.priors.book import Choices
from delayformula.model.definition import Definition
from delayformula.model.leading.leader import Leader, Relation
from delayformula.model.specification import specify
from delayformula.predict.ahead.dynamics import Dynamics, learned
from delayformula.predict.answer import stages_of
from delayformula.predict.ensemble.members import default_members, led_by
from delayformula.predict.ensemble.pooling import Pool, PoolSummary
from delayformula.predict.ensemble.record import EarlyRecord, ForecastRecord, Record
from delayformula.results import quantities
from delayformula.results.leaders import FittedLeader, every_leader
from delayformula.results.posterior import Posterior
from delayformula.support.atomic import replacing
from delayformula.version import __version__

from .definitions import (
    as_meant,
    definition_as_json,
    definition_from,
    members_as_json,
    members_from,
    priors_as_json,
    priors_from,
)
from .early_shares import EarlySharePosterior
from .migration import migrated
from .triangles import OLDER, about_reports, history_as_arrays, records_as_arrays, triangle_from

FORMAT = "delayformula fit"
FORMAT_VERSION = 13  # derived: one more than the last format's


def _groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    """By their paths. Each other series is a whole fit, in a group of its own."""
    spec, record, shares = posterior.spec, posterior.known_record, posterior.pool and posterior.pool.summary
    reports = minimal(spec.data)
    inputs, leaders = spec.variables.inputs, every_leader(spec.definition, posterior.members)
    relations = {**posterior.relations, **({inputs.lagged[0]: inputs.relation} if inputs.lagged else {})}
    header = definition_as_json(spec.definition, spec.data, leaders, spec) | {
        "relations": {name: each.as_json() for name, each in relations.items()},
        "formulas": spec.texts,
        "edition": spec.edition,
        "priors": priors_as_json({prior.name: prior.law for prior in spec.priors}),
        "models_withdrawals": "withdrawn" in spec.slots,
        "members": members_as_json(posterior.members, spec, leaders),
        "is_early_share": isinstance(posterior, EarlySharePosterior),
        "shares": shares and shares._asdict(),
        "record": record and record._asdict(),
        "dynamics": spec.forecaster and posterior.dynamics._asdict(),
        "data": about_reports(reports),
        "settings": posterior.settings._asdict(),
        "checks": posterior.sample.checks,
        "blocks": [block.name for block in spec.blocks],
    }
    attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": f"delayformula {__version__}"}
    groups = {
        "/": xr.Dataset(attrs=attrs | {"header": json.dumps(header, default=lambda number: number.item())}),
        "records": records_as_arrays(reports.records),
        "undated": records_as_arrays(reports.undated),
        **{name: history_as_arrays(getattr(reports, name)) for name in OLDER},
        "totals": xr.Dataset({"recent": (("sample", "date", "group"), posterior.recent)}),
        "sample_stats": xr.Dataset(
            {name: ("sample", values) for name, values in posterior.sample.stats.items()}
        ),
    }
    if offsets := posterior.sample.offsets:
        groups["offsets"] = xr.Dataset(
            {slot: (("sample", "date", "group", f"{slot}_delay"), each) for slot, each in offsets.items()}
        )
    for i, block in enumerate(spec.blocks):
        coefficients, hyper = posterior.sample.draws[block.name]
        arrays = {
            "coefficients": (("sample", "level", "column"), coefficients),
            "transform": (("raw", "step" if block.has_local_scales else "column"), block.design.transform),
        }
        if hyper.size:
            arrays["hyper"] = ("sample", "set", "hyperparameter"), hyper
        if block.design.knots is not None:
            arrays["knots"] = ("knot",), np.ravel(block.design.knots)
        groups[f"block_{i}"] = xr.Dataset(arrays, attrs={"name": block.name})
    for i, leader in enumerate(leaders):
        own = _groups(leader.posterior)
        groups |= {f"other_{i}/{name}".rstrip("/"): group for name, group in own.items()}
    return groups


def save(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    """See `Fit.save`."""
    groups = _groups(posterior) | {"predictions": quantities.compact_nowcast(posterior).to_dataset()}
    for group in groups.values():
        for variable in group.data_vars.values():
            variable.encoding = (
                {"fletcher32": True, "zlib": variable.dtype.kind != "f"} if variable.size else {}
            )
    # HDF5 brings the whole process down if the disk fills under it, so it writes to memory.
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        for name, group in groups.items():
            group.dump_to_store(xr.backends.H5NetCDFStore(file, name, "w"))
    with replacing(path) as temporary:
        temporary.write_bytes(content.getbuffer())


def _bytes_needed(name: str, item: h5py.HLObject) -> int:
    """To open a file. The labelled nowcast packs very well, and is not read back."""
    is_read = isinstance(item, h5py.Dataset) and (name != "predictions/nowcast" or item.ndim < 2)
    return math.prod(item.shape or ()) * max(item.dtype.itemsize, 8) if is_read else 0


def _read(path: str | os.PathLike[str]) -> xr.DataTree:
    name, file = repr(str(path)), Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {name}. Check the path.")
    foreign = DataError(f"{name} is not a saved delayformula fit. Give a file that Fit.save wrote.")
    with file.open("rb") as opened:
        if opened.read(4) != b"\x89HDF":
            raise foreign
    sizes: list[int] = []
    with h5py.File(file) as opened:
        opened.visititems(lambda name, item: sizes.append(_bytes_needed(name, item)))
    check_unpacked(sum(sizes), file.stat().st_size, "open it with xarray")
    with xr.open_datatree(file, engine="h5netcdf", decode_times=False, phony_dims="sort") as tree:
        if tree.attrs.get("format") != FORMAT:
            raise foreign
        if tree.attrs["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"{name} has format version {tree.attrs['format_version']}, "
                f"from {tree.attrs.get('written_by')}. "
                f"This release reads up to version {FORMAT_VERSION}. Upgrade delayformula."
            )
        return tree.drop_nodes("predictions", errors="ignore").load()


def _draws(block: Block, saved: xr.Dataset) -> Draws:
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


def _ensemble(
    header: Mapping[str, Any], lead: Definition, leaders: Sequence[Leader]
) -> tuple[Pool | None, Record | None]:
    """A record with no shares is from format 2 or 3. A refit of such a file uses today's members."""
    record, shares = (
        header[key] and {name: tuple(v) if isinstance(v, list) else v for name, v in header[key].items()}
        for key in ("record", "shares")
    )
    if shares is None:
        return (Pool(default_members(lead)), EarlyRecord(**record)) if record else (None, None)
    if record and record.get("forecasts"):
        record["forecasts"] = ForecastRecord(*record["forecasts"])
    members = led_by(members_from(header["members"], header, leaders), lead)
    return Pool(members, PoolSummary(**shares)), Record(**record) if record else None


def _posterior(tree: xr.DataTree, version: int) -> Posterior:
    groups = {name: child.to_dataset() for name, child in tree.children.items()}
    header = migrated(json.loads(tree.attrs["header"]), version)
    count = sum(name.startswith("other_") for name in groups)
    leaders = [FittedLeader.of(_posterior(tree.children[f"other_{i}"], version)) for i in range(count)]
    data = triangle_from(header["data"], groups)
    relations = {name: Relation.of(each) for name, each in header["relations"].items()}
    # The saved model keeps the formulas and priors that it was fitted with. A refit chooses afresh.
    asked = definition_from(header, leaders)
    as_fitted = replace(
        asked,
        formulas=tuple(as_meant(header)),
        priors=Choices(header["prior_set"], priors_from(header["priors"])),
        holidays=header["holidays"],
        withdrawals=header["models_withdrawals"],
        missing_dates=False,
        relations=relations,
        edition=header["edition"],
    )
    spec = specify(as_fitted, data)
    if asked.formulas:  # they hold any formula for the missing dates
        asked = replace(asked, missing_dates=bool(asked.missing_dates))
    spec = replace(spec, definition=replace(asked, covariates=spec.definition.covariates))
    draws = {b.name: _draws(b, groups[f"block_{header['blocks'].index(b.name)}"]) for b in spec.blocks}
    stats = {str(name): values.values for name, values in groups["sample_stats"].data_vars.items()}
    offsets = {str(slot): each.values for slot, each in groups.get("offsets", {}).items()}
    if "offset" in groups:  # before format 10, only the total had one
        offsets["y"] = groups["offset"]["offset"].values[..., None]
    for slot, each in offsets.items():
        if each.shape != (len(groups["totals"]["recent"]), *spec.offset_sites[slot][1], 1)[:4]:
            raise ValueError("its offset is not of its dates and groups")
    sample = Sample(draws, stats, header["checks"], offsets)
    options = dict(header["settings"])
    is_given = bool(options.pop("draws_given"))
    settings = FitOptions.checked(**options, also=ADOPTED)._replace(draws_given=is_given)
    recent = groups["totals"]["recent"].values
    if {len(recent), *(len(each.coefficients) for each in draws.values())} != {
        settings.chains * settings.draws
    }:
        raise ValueError("its arrays do not hold the draws that it declares")
    dynamics = Dynamics.of(header["dynamics"]) if header["dynamics"] else learned()
    followed = {name: relations[name] for name in spec.variables.inputs.followed}
    pool, record = _ensemble(header, spec.definition, leaders)
    kind = EarlySharePosterior if header["is_early_share"] else Posterior
    return kind(spec, settings, sample, stages_of(spec, pool, followed), recent, dynamics, record)


def load(path: str | os.PathLike[str]) -> Posterior:
    """See `delayformula.load`."""
    try:
        tree = _read(path)
        return _posterior(tree, tree.attrs["format_version"])
    except (
        OSError,
        KeyError,
        ValueError,
        TypeError,
        IndexError,
        RuntimeError,
        MemoryError,
        OverflowError,
    ) as error:
        raise DataError(
            f"{str(path)!r} is damaged or incomplete ({error}). Copy it again, or refit."
        ) from error

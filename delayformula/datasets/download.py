"""Fetch the public files behind the data sets, check their hashes, and keep them."""

from __future__ import annotations

import os
from importlib import resources
from pathlib import Path

from ..errors import DataError, require

VARIABLE = "DELAYFORMULA_DATA"
_HOST = "https://raw.githubusercontent.com"
_FOLDERS = {  # each pinned to a commit
    "england": "tgstavares/revisions_data_epi/33293f8b7ef7ab804e19eb7575eaa9b9ec5e48a2/Data_en",
    "clean_data_srag_epiweek_delay_table_PR.csv": (
        "lsbastos/Delay/203cb8f1d780fb7e05835df49d44e29d9753b232/Code/SARI/Data"
    ),
    "covid19_data.rda": "epinowcast/baselinenowcast/aea2ff6377840d4dccbb20709a7cea9a996c39da/data",
    "denguedat.RData": "sarahhbellum/NobBS/3eeda9432224b09beb37113998cdb5cfd6c53ea4/data",
}


def hashes() -> dict[str, str]:
    """Each file's SHA-256, by its name."""
    return dict(
        line.split() for line in resources.files(__package__).joinpath("hashes.txt").read_text().splitlines()
    )


def address(name: str) -> str:
    """Where a file was published."""
    return f"{_HOST}/{_FOLDERS[name.split('/')[0]]}/{name.split('/')[-1]}"


def fetch(name: str) -> Path:
    """The path of a checked copy: in the folder that the variable names, or in the cache."""
    pooch = require("pooch", "datasets", "Fetching a data set")
    source = os.environ.get(VARIABLE, "")
    digest = hashes()[name]
    if source and not source.startswith(("http://", "https://")):
        path = Path(source).expanduser() / name
        if not path.is_file():
            raise DataError(
                f"{VARIABLE} names {source!r}, which has no {name}. "
                f"Put a copy of {address(name)} there, or unset it."
            )
        if pooch.file_hash(path) != digest:
            raise DataError(
                f"{str(path)!r} is not the published file: its SHA-256 differs. Copy {address(name)} again."
            )
        return path
    url = f"{source.rstrip('/')}/{name}" if source else address(name)
    cache = Path(pooch.os_cache("delayformula"))
    store = pooch.create(cache, base_url="", registry={name: digest}, urls={name: url})
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")  # England alone would log 68 lines
    try:
        return Path(store.fetch(name, downloader=pooch.HTTPDownloader(timeout=30)))
    except ValueError:
        raise DataError(
            f"The file from {url} is not the published one: its SHA-256 differs. "
            "Try again, or use another mirror."
        ) from None
    except OSError as error:
        raise DataError(
            f"Could not download {url} ({type(error).__name__}). With no internet, run this once on a "
            f"machine that has it, copy that machine's cache folder (here, {cache}), and set {VARIABLE} "
            "to the copy or to a web address that serves it. delayformula.simulate() needs no download."
        ) from None
    finally:
        logger.setLevel(level)

"""Fetch the public files behind the data sets, check their hashes, and keep them."""

from __future__ import annotations

import os
import tempfile
from importlib import resources
from pathlib import Path
from types import ModuleType

from delayformula.errors import DataError, require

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
    return _download(pooch, name, f"{source.rstrip('/')}/{name}" if source else address(name))


def _cache_folder(pooch: ModuleType, name: str) -> Path:
    """It need not be writable if it has the file already."""
    try:
        cache = Path(pooch.os_cache("delayformula"))
        if not cache.is_absolute():
            raise RuntimeError("there is no home folder")
        if not (cache / name).is_file():
            (cache / name).parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=(cache / name).parent).close()
    except (OSError, RuntimeError) as error:
        raise DataError(
            f"The cache folder for data sets cannot be used ({error}). Set XDG_CACHE_HOME to a folder that "
            f"you can write to, or {VARIABLE} to one that has the files."
        ) from None
    return cache


def _download(pooch: ModuleType, name: str, url: str) -> Path:
    cache, requests = _cache_folder(pooch, name), require("requests", "datasets", "Fetching a data set")
    malformed = DataError(f"{url!r} is not a valid web address. Correct {VARIABLE}, or unset it.")
    store = pooch.create(cache, base_url="", registry={name: hashes()[name]}, urls={name: url})
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")  # England alone would log 68 lines
    try:
        return Path(store.fetch(name, downloader=pooch.HTTPDownloader(timeout=30)))
    except ValueError as error:
        if "hash" not in str(error).casefold() or isinstance(error, requests.RequestException):
            raise malformed from None
        raise DataError(
            f"The file from {url} is not the published one: its SHA-256 differs. "
            "Try again, or use another mirror."
        ) from None
    except requests.RequestException as error:
        raise DataError(
            f"Could not download {url} ({type(error).__name__}). With no internet, run this once on a "
            f"machine that has it, copy that machine's cache folder (here, {cache}), and set {VARIABLE} "
            "to the copy or to a web address that serves it. delayformula.simulate() needs no download."
        ) from None
    except OSError as error:
        raise DataError(
            f"The cache folder {cache} cannot be written to ({error}). Free some room, or set XDG_CACHE_HOME."
        ) from None
    finally:
        logger.setLevel(level)

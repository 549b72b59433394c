"""Whatever is wrong with the cache costs time, and nothing else."""

import os
import subprocess
import sys

import numpy as np
import pytest

from delayformula import compiling, disk_cache

pytestmark = pytest.mark.dependencies


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(disk_cache.VARIABLE, str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_truncated_entry_is_absent(folder):
    disk_cache.keep("a", b"program")
    assert disk_cache.fetch("a") == b"program"
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert disk_cache.fetch("a") is None


def test_the_entries_used_longest_ago_go_first(folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 2500)
    for age, name in enumerate("ab"):
        disk_cache.keep(name, bytes(1000))
        os.utime(folder / f"{name}.program", (age, age))
    disk_cache.fetch("a")
    disk_cache.keep("c", bytes(1000))
    assert sorted(entry.stem for entry in folder.iterdir()) == ["a", "c"]


@pytest.mark.skipif(os.name != "posix", reason="uses permissions")
def test_a_folder_that_is_unusable_or_open_to_others(folder):
    folder.touch()
    disk_cache.keep("a", b"program")
    assert disk_cache.fetch("a") is None
    folder.unlink()
    disk_cache.keep("a", b"program")
    folder.chmod(0o777)
    assert disk_cache.fetch("a") is None


@pytest.mark.filterwarnings("error")
def test_a_program_is_kept_and_a_damaged_one_is_replaced(folder):
    def run():
        compiling._executable.cache_clear()
        return compiling.program(lambda x: 2 * x, np.zeros(3))(np.arange(3.0)).tolist()

    assert run() == [0, 2, 4]
    (entry,) = folder.iterdir()
    inode = entry.stat().st_ino
    assert run() == [0, 2, 4] and entry.stat().st_ino == inode
    disk_cache.keep(entry.stem, b"not a program")
    assert run() == [0, 2, 4] and disk_cache.fetch(entry.stem) != b"not a program"


def test_programs_that_differ_only_in_the_argument_they_use(folder):
    arguments = np.float64(1), np.float64(5)
    functions = (lambda x, y: 3 * x), (lambda x, y: 3 * y)
    assert [compiling.program(each, *arguments)(*arguments) for each in functions] == [3, 15]


@pytest.mark.slow
def test_nothing_is_kept_where_jax_has_a_cache_of_its_own(tmp_path):
    """A program that came from there can be written out, but its copy cannot be run."""
    script = "from delayformula.compiling import program; assert program(lambda x: x + 1, 1.0)(1.0) == 2"
    folders = {
        disk_cache.VARIABLE: str(tmp_path / "ours"),
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
    }
    subprocess.run([sys.executable, "-c", script], env=os.environ | folders, check=True)
    assert not list(tmp_path.glob("ours/*"))

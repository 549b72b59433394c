"""The course as a teacher hands it out."""

import base64
import hashlib
import json
import re
import zipfile

import pytest
from helpers import ROOT

pytestmark = pytest.mark.dependencies


def text_of(path):
    return "\n".join("".join(cell["source"]) for cell in json.loads(path.read_text("utf-8"))["cells"])


def test_it_is_written_with_and_without_solutions(run, tmp_path):
    assert run("course", "class")[0] == 0
    folder = tmp_path / "class"
    (wheel,) = folder.glob("practicals/*.whl")
    for path in ROOT.glob("examples/*.ipynb"):
        student, teacher = (text_of(folder / part / path.name) for part in ("practicals", "solutions"))
        assert teacher == text_of(path).replace('SOURCE = ".."', f"SOURCE = {wheel.name!r}") != text_of(path)
        assert student == re.sub(r"\n<details><summary>Solution.*?</details>", "", teacher, flags=re.DOTALL)
        assert teacher.count("<summary>") == student.count("**Exercise") == 4
    for page in folder.rglob("*.md"):
        links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
        assert [link for link in links if not (page.parent / link).exists()] == []


def test_its_wheel_is_the_package_and_holds_no_solution(run, tmp_path):
    run("course", "class")
    with zipfile.ZipFile(next(tmp_path.glob("class/practicals/*.whl"))) as wheel:
        names = wheel.namelist()
        *lines, _ = wheel.read(names[-1]).decode().splitlines()
        for name, digest, _ in (line.split(",") for line in lines):
            assert base64.urlsafe_b64decode(f"{digest[7:]}=") == hashlib.sha256(wheel.read(name)).digest()
    source = {
        path.relative_to(ROOT).as_posix()
        for path in ROOT.glob("delayformula/**/*.*")
        if path.suffix != ".pyc"
    }
    assert len(lines) == len(names) - 1 and source == {name for name in names if ".dist-info/" not in name}


def test_a_url_stands_in_for_the_wheel_and_no_work_is_replaced(run, tmp_path):
    url = "git+https://example.org/it's.git"
    assert run("course", "class", "--source", url)[0] == run("course", "class", "--source", url)[0] == 0
    path = next(tmp_path.glob("class/practicals/*.ipynb"))
    assert f"SOURCE = {url!r}" in text_of(path) and not list(tmp_path.rglob("*.whl"))
    path.write_text("a student's answers")
    assert "other versions" in run("course", "class", "--source", url)[2] and path.read_text().startswith(
        "a "
    )
    assert "must be a URL" in run("course", "other", "--source", "delayformula")[2]

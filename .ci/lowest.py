"""Print the lowest release of each dependency that pyproject.toml allows, as constraints for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
names = "files", "datasets", "database", "arviz", "holidays"
extras = (project["optional-dependencies"][name] for name in names)
for requirement in [*project["dependencies"], *(each for extra in extras for each in extra)]:
    name, lowest = re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()
    print(f"{name}=={lowest}")

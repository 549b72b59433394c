"""Run a practical where the library is missing, and check that installing it changed nothing that was there.

python .ci/colab.py FOLDER, in an environment made from colab.txt
"""

import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat


def installed():
    return set(
        subprocess.check_output([sys.executable, "-m", "pip", "list", "--format=freeze"], text=True).split()
    )


folder, before = Path(sys.argv[1]), installed()
assert not any(each.startswith("delayformula=") for each in before)
notebook = nbformat.read(folder / "2_a_first_nowcast.ipynb", as_version=4)  # its solutions use NUTS
sources = []
for cell in notebook.cells:
    if cell.source.startswith("## The same steps on real data"):
        break
    sources += (
        [cell.source] if cell.cell_type == "code" else re.findall(r"```python\n(.*?)```", cell.source, re.S)
    )
notebook.cells = list(map(nbformat.v4.new_code_cell, sources))
nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
assert before < installed(), f"These were replaced: {before - installed()}"
print("The practical installed the library, left the other packages alone, and ran.")

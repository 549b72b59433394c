"""Run the practicals, and save their outputs in them with small pictures.

python examples/refresh.py [NOTEBOOK ...]

The sections on real data download it, unless DELAYFORMULA_DATA names a folder that has it.
"""

import base64
import io
import os
import sys
from datetime import datetime
from pathlib import Path

import nbclient
import nbformat
from PIL import Image


def smaller(png):
    buffer = io.BytesIO()
    Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(
        buffer, "png", optimize=True
    )
    return base64.b64encode(buffer.getvalue()).decode()


def seconds(cell):
    times = cell.metadata.pop("execution")
    start, end = (datetime.fromisoformat(times[key]) for key in ("iopub.status.busy", "iopub.status.idle"))
    return (end - start).total_seconds()


os.environ.pop("MPLBACKEND", None)
os.environ |= {"TQDM_DISABLE": "1", "PYTHONWARNINGS": "ignore:IProgress not found"}  # no progress bars
for path in map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbclient.NotebookClient(nbformat.read(path, as_version=4), coalesce_streams=True).execute()
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec}
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for data in (output.get("data", {}) for cell in cells for output in cell.outputs):
        if "image/png" in data:
            data["image/png"] = smaller(data["image/png"])
    slowest = max(map(seconds, cells))
    nbformat.write(notebook, path)
    print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB; its slowest cell took {slowest:.0f} s")

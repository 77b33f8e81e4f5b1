"""Execute notebooks in a real kernel: ``notebooks.py FOLDER [NOTEBOOK ...]`` saves them there."""

import base64
import io
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
# Python puts a warning between the cell's temporary file and an echo of the line that raised it.
WARNING_SOURCE = re.compile(r"^\S*ipykernel_\d+\S+:\d+: (\w+Warning: .*)\n  .*\n", re.MULTILINE)
COMPILING = re.compile(r"^bayesdeform is compiling its numerical code.*\n", re.MULTILINE)


def shrink(png: str) -> str:
    """Give a figure a palette, which takes a third of the space."""
    image, packed = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(packed, "png", optimize=True)
    return base64.b64encode(packed.getvalue()).decode()


def execute(path: Path, folder: Path) -> None:
    """Run one notebook in an empty folder, and save it with nothing of this machine in it."""
    notebook = nbformat.read(path, as_version=4)
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:
        options = {"timeout": 900, "record_timing": False, "store_widget_state": False}
        try:
            NotebookClient(notebook, coalesce_streams=True, **options).execute(cwd=scratch)
        except CellExecutionError as error:
            # open_example raises this when it has neither a cached file nor a network.
            if error.ename != "ConnectionError":
                raise
            print(f"{path.name}: skipped. {error.evalue}", flush=True)
            return
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = shrink(output.data["image/png"])
            if output.get("name") == "stderr":
                output.text = COMPILING.sub("", WARNING_SOURCE.sub(r"\1\n", output.text))
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("text") != ""]
    text = nbformat.writes(notebook)
    committed = folder.resolve() == ROOT / "notebooks"
    for private in (ROOT, sys.prefix, tempfile.gettempdir()) if committed else ():
        if shown := re.search(f'[" ]{re.escape(str(private))}/.*', text):
            sys.exit(f"{path.name} shows a path of this machine:\n{shown[0][:500]}")
    (folder / path.name).write_text(text + "\n", encoding="utf-8")
    print(f"{path.name}: ran in {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    out, *chosen = map(Path, sys.argv[1:])
    out.mkdir(parents=True, exist_ok=True)
    # Any back end but the kernel's own would drop the figures without a word.
    os.environ.pop("MPLBACKEND", None)
    if cache := os.environ.get("BAYESDEFORM_CACHE"):
        os.environ["BAYESDEFORM_CACHE"] = str(Path(cache).expanduser().resolve())
    for found in chosen or sorted(ROOT.glob("notebooks/*.ipynb")):
        execute(found, out)

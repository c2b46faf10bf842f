"""MkDocs hooks: a page for each notebook. With RUN_NOTEBOOKS=1 they are run, and the pages have their pictures."""

import os
import re
import tempfile
from pathlib import Path

import nbclient
import nbformat
from mkdocs.structure.files import File

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"
LARGEST_SIDE = 64  # Traces. Enough for a clear picture, and the whole site then builds in a few minutes.


def on_files(files, config):
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        if os.environ.get("RUN_NOTEBOOKS"):
            run(notebook)
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content=markdown_of(notebook)))


def run(notebook):
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", ()):
            cell.source = re.sub(r"(?<=side = )\d+", lambda side: str(min(int(side[0]), LARGEST_SIDE)), cell.source)
    with tempfile.TemporaryDirectory() as folder:
        client = nbclient.NotebookClient(notebook, timeout=600)
        client.execute(cwd=folder, env={**os.environ, "TMPDIR": folder})


def markdown_of(notebook):
    parts = []
    for cell in notebook.cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            if "image/png" in data:
                parts.append(f'<img alt="What the cell above draws" src="data:image/png;base64,{data["image/png"]}">')
            elif output.output_type == "execute_result" or output.get("name") == "stdout":  # And no progress bars.
                parts.append(f"```text\n{data.get('text/plain') or output.text}\n```")
    return "\n\n".join(parts)

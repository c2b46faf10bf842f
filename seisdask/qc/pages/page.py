"""One HTML file that opens offline: its templates and embedded pictures."""

import base64
import hashlib
import io
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from seisdask._version import __version__
from seisdask.core.errors import printable_lines
from seisdask.io.storage import PathLike
from seisdask.runtime import side_files


def render(template: str, **values: Any) -> str:
    """A page from a template that extends base.html. Every value is escaped."""
    folder = files("seisdask.qc.pages") / "templates"
    style, script = ((folder / name).read_text("utf-8") for name in ("page.css", "viewer.js"))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("seisdask.qc.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["png"] = figure_uri
    page = environment.get_template(template).render(
        style=Markup(style),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
        **values,
    )
    return printable_lines(page)


def figure_uri(figure: Figure) -> str:
    """A figure as the source of an image."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110, metadata={"Software": None})
    return png_uri(picture.getvalue())


def png_uri(picture: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(picture).decode()}"


def require_free(path: PathLike, overwrite: bool) -> None:
    side_files.require_free(path, (".html", ".htm"), overwrite)


def write_page(path: PathLike, page: str, overwrite: bool) -> None:
    require_free(path, overwrite)  # Checked again, since a file may have appeared while the report was made.
    side_files.write(path, page)

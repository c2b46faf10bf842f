"""One HTML file that opens offline: templates, embedded pictures, and writing it whole."""

import base64
import hashlib
import io
import os
import re
from importlib.resources import files
from typing import Any

import fsspec
import jinja2
from fsspec.implementations.local import LocalFileSystem
from markupsafe import Markup
from matplotlib.figure import Figure

from seisdask._version import __version__
from seisdask.engine.folder import Folder
from seisdask.errors import SeisdaskError

# Control characters, marks that reverse the text round them, and bytes of a file name that were not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def render(template: str, **values: Any) -> str:
    """A page from a template that extends base.html. Every value is escaped."""
    folder = files("seisdask.qc") / "templates"
    style, script = ((folder / name).read_text("utf-8") for name in ("page.css", "viewer.js"))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("seisdask.qc"),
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
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], page)


def figure_uri(figure: Figure) -> str:
    """A figure as the source of an image."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110, metadata={"Software": None})
    return png_uri(picture.getvalue())


def png_uri(picture: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(picture).decode()}"


def require_free(path: str | os.PathLike[str], overwrite: bool) -> None:
    """Refuse a place where a page cannot go, before the work of making it."""
    path = os.fspath(path)
    # The ending also keeps a page from replacing a survey, when arguments are given in the wrong order.
    if not path.lower().endswith((".html", ".htm")):
        raise SeisdaskError(f"{path}: a report is a web page. Give a name that ends in .html.")
    system, place = _locate(path)
    try:
        if system.isdir(place):
            raise SeisdaskError(f"{path} is a folder. Give another name for the report.")
        if system.exists(place) and not overwrite:
            raise SeisdaskError(f"{path} exists. Give another name, or --overwrite (overwrite=True) to replace it.")
    except OSError as error:
        raise _unwritable(path, error) from error


def write_page(path: str | os.PathLike[str], page: str, overwrite: bool) -> None:
    """Write a page so that it appears whole or not at all."""
    require_free(path, overwrite)
    system, place = _locate(os.fspath(path))
    try:
        if isinstance(system, LocalFileSystem):
            folder, name = os.path.split(place)
            Folder(folder).make().write(name, page.encode())
        else:
            system.pipe_file(place, page.encode())  # An object store shows a single write whole.
    except OSError as error:
        raise _unwritable(os.fspath(path), error) from error


def _locate(path: str) -> tuple[Any, str]:
    if "://" not in path:
        return LocalFileSystem(), os.path.abspath(os.path.expanduser(path))
    try:
        return fsspec.core.url_to_fs(path)
    except (ImportError, ValueError) as error:
        raise _unwritable(path, error) from error


def _unwritable(path: str, error: Exception) -> SeisdaskError:
    return SeisdaskError(f"Cannot write {path}: {getattr(error, 'strerror', None) or error}. Give another place.")

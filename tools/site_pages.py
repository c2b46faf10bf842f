"""MkDocs hooks: the pages that do not lie under docs/, the API pages, and the order of the menu."""

import inspect
import json
import os
import re
from pathlib import Path

from mkdocs.structure.files import File

import seisdask as sd
from seisdask.synthetic import experiments, measures, synthetic

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
ROOT_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md", "CHANGELOG.md": "changelog.md"}
SECTION_TITLES = {"Api": "Python API", "Design": "Design notes"}
LINK = re.compile(r"(!?)\[([^\]]*)\]\((?![a-z]+:|#)([^)#\s]+)(#[^)\s]*)?\)")


def on_files(files, config):
    for name, page in ROOT_PAGES.items():
        if (ROOT / name).exists():
            files.append(File.generated(config, page, content=(ROOT / name).read_text("utf-8")))
    for page, content in api_pages().items():
        files.append(File.generated(config, f"api/{page}.md", content=content))


def api_pages():
    pages = {
        "functions": ("Surveys and processing", public("sd", sd)),
        "qc": ("Quality control", public("sd.qc", sd.qc)),
        "methods": ("Methods and their settings", public("sd.methods", sd.methods)),
        "synthetic": (
            "Synthetic data",
            {"synthetic": synthetic} | public("experiments", experiments) | public("measures", measures),
        ),
    }
    return {
        page: "\n\n".join([f"# {title}", *(entry(name, member) for name, member in members.items())])
        for page, (title, members) in pages.items()
    }


def public(prefix, module):
    own = [name for name, member in vars(module).items() if getattr(member, "__module__", "") == module.__name__]
    members = {name: getattr(module, name) for name in getattr(module, "__all__", own) if name[0] != "_"}
    return {
        f"{prefix}.{name}": each for name, each in members.items() if inspect.isfunction(each) or inspect.isclass(each)
    }


def entry(name, member):
    options = {"heading": name, "toc_label": name}
    if settings := list(getattr(member, "model_fields", ())):
        options |= {"members": settings, "inherited_members": settings, "show_labels": False}
    return f"::: {member.__module__}.{member.__qualname__}\n    options: {json.dumps(options)}"


def on_page_markdown(markdown, page, **_):
    """Links are written for a checkout. One to a file that is not in the site becomes that file's path."""
    in_checkout = {page: ROOT / name for name, page in ROOT_PAGES.items()}
    here = in_checkout.get(page.file.src_uri, DOCS / page.file.src_uri).parent

    def for_the_site(link):
        image, text, target, anchor = link.groups("")
        path = (here / target).resolve()
        if path.parent == ROOT and path.name in ROOT_PAGES:
            path = DOCS / ROOT_PAGES[path.name]
        elif path.exists() and (path.is_dir() or not path.is_relative_to(DOCS)):
            return f"{text} (`{path.relative_to(ROOT).as_posix()}` in a checkout)"
        return f"{image}[{text}]({Path(os.path.relpath(path, (DOCS / page.file.src_uri).parent)).as_posix()}{anchor})"

    return LINK.sub(for_the_site, markdown)


def on_nav(nav, **_):
    """Pages come in the order of the README's table of them, and then the rest, and then the folders."""
    table = (ROOT / "README.md").read_text("utf-8").partition("## Documentation")[2]
    order = ["index.md", *re.findall(r"\(docs/([\w-]+\.md)", table)]

    def place(item):
        name = item.file.src_uri if item.is_page else ""
        return item.is_section, order.index(name) if name in order else len(order), item.title != "Methods"

    nav.items.sort(key=place)
    for item in nav.items:
        if item.is_section:
            item.title = SECTION_TITLES.get(item.title, item.title)

"""Sphinx's settings for the site that `make docs` builds."""

import tomllib
from pathlib import Path

from sphinx.application import Sphinx

ROOT = Path(__file__).parents[1]
# These two files stay at the top of the repository, where readers look for them.
TOP_FILES = {"index": "README.md", "contributing": "CONTRIBUTING.md"}

project = "glks-monitor"
release = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4  # So that page.md#heading means here what it means on GitHub.
smartquotes = False  # It would turn an option's "--" into a dash.

default_role = "code"  # In a docstring, `this` is code.
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False


def show_top_file(app: Sphinx, page: str, source: list[str]) -> None:
    """Put the text of a top file in its page, with its links made relative to docs/."""
    if page in TOP_FILES:
        path = ROOT / TOP_FILES[page]
        app.env.note_dependency(path)
        text = path.read_text(encoding="utf-8").replace("](docs/", "](")
        for other_page, name in TOP_FILES.items():
            text = text.replace(f"]({name}", f"]({other_page}.md")
        source[0] = text + "\n" + source[0].partition("<!-- site -->")[2]


def setup(app: Sphinx) -> None:
    app.connect("source-read", show_top_file)

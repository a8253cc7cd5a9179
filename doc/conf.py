"""Sphinx settings for `make doc`. The README is the front page, and its links give the order of the others."""

import re
from pathlib import Path
from typing import Any

project = html_title = "Mizzle"
extensions = ["myst_parser"]
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "doc/*.md"]
html_theme = "furo"
html_show_copyright = html_copy_source = False


def _add_contents(app: Any, page: str, source: list[str]) -> None:
    if page == root_doc:
        pages = dict.fromkeys(re.findall(r"\]\(([\w/]+)\.md\)", source[0].partition("## Manual")[2]))
        source[0] += "\n```{toctree}\n:hidden:\n\n" + "\n".join(pages) + "\n```\n"


def _add_index(app: Any, error: Exception | None) -> None:
    Path(app.outdir, "index.html").write_text(f'<meta http-equiv="refresh" content="0; url={root_doc}.html">\n')


def setup(app: Any) -> None:
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)

"""A Sphinx extension: a link to a file of the checkout shows it as a page, not as a download.

If the link's text is a name that the file defines, such as `Mover.move`, it leads to that line.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from docutils import nodes
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_for_filename
from sphinx.addnodes import download_reference
from sphinx.application import Sphinx

ROOT = Path(__file__).resolve().parents[2]
SHOWN = (".py", ".pyx", ".pxd", ".sh", ".toml")
linked: set[Path] = set()


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", redirect_links, priority=100)  # before Sphinx collects downloads
    app.connect("html-collect-pages", pages)


def redirect_links(app: Sphinx, doctree: nodes.document) -> None:
    page = Path(app.env.doc2path(app.env.docname))
    for link in list(doctree.findall(download_reference)):
        path = (page.parent / link["reftarget"]).resolve()
        if path.suffix in SHOWN and path.is_file():
            linked.add(path)
            address = app.builder.get_relative_uri(app.env.docname, page_name(path))
            address += anchor(path.read_text(), link.astext())
            link.replace_self(nodes.reference("", "", *link.children, refuri=address))


def page_name(path: Path) -> str:
    return f"source/{path.relative_to(ROOT).as_posix()}"


def anchor(source: str, name: str) -> str:
    position = 0
    for part in re.findall(r"\w+", name.split(",")[0]):
        definition = re.compile(rf"^ *(class|def|cdef)\b[^(=\n]* {part}\b", re.M)
        if not (found := definition.search(source, position)):
            return ""
        position = found.start()
    return f"#line-{len(source[:position].splitlines()) + 1}"


def pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    formatter = HtmlFormatter(lineanchors="line")
    for path in sorted(linked):
        title = path.relative_to(ROOT).as_posix()
        code = highlight(path.read_text(), get_lexer_for_filename(path), formatter)
        yield page_name(path), {"title": title, "body": f"<h3>{title}</h3>{code}"}, "page.html"

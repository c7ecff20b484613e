"""The manual as a site: `make docs`. Any warning, such as a broken link, fails the build."""

import sys
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

from ilmc_hpc import __version__

sys.path.append(str(Path(__file__).with_name("tools")))

project = "ilmc_hpc"
release = __version__
author = copyright = "The ilmc_hpc contributors"

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # brings MathJax along, so that equations need no network
    "source_pages",
]
exclude_patterns = ["**/.ipynb_checkpoints", "**/*.ipynb"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# A tutorial is run again only when its code has changed, or after `make clean`.
nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_timeout = 600  # seconds for one cell
nb_execution_raise_on_error = True
nb_merge_streams = True

autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
default_role = "literal"  # docstrings quote names in single backticks
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"ilmc_hpc {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False


def setup(app: Sphinx) -> None:
    app.connect("doctree-resolved", drop_empty_outputs)


def drop_empty_outputs(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """A progress bar leaves one when it ends."""
    for block in list(doctree.findall(nodes.literal_block)):
        if not block.astext().strip():
            block.parent.remove(block)

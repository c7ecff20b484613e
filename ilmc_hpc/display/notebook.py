"""A progress bar in the output of a Jupyter cell. It needs no widgets."""

import sys
from html import escape


def in_notebook() -> bool:
    """IPython is never imported for this: a kernel has loaded it already."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class NotebookBar:
    def __init__(self) -> None:
        from IPython.display import display

        self._handle = display({"text/plain": ""}, raw=True, display_id=True)

    def show(self, fraction: float, text: str) -> None:
        bar = f'<progress value="{fraction:.3f}"></progress> {fraction:.0%} &nbsp; {escape(text)}'
        self._handle.update({"text/html": bar, "text/plain": f"{fraction:.0%} {text}"}, raw=True)

    def stop(self) -> None:
        self._handle.update({"text/plain": ""}, raw=True)

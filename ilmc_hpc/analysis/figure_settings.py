"""The settings of matplotlib under which every figure is built and saved."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def figure_settings() -> Iterator[None]:
    """A user's style applies, apart from these. It is also a decorator."""
    from matplotlib import rc_context  # slow to load, and most ranks never draw

    with rc_context(
        {
            "text.usetex": False,  # the labels hold Unicode and underscores, which LaTeX refuses
            "text.parse_math": True,
            "pdf.fonttype": 42,  # journals refuse Type 3 fonts
            "ps.fonttype": 42,
        }
    ):
        yield

"""The blank figure that every plot starts from."""

import io

from matplotlib.figure import Figure


class _SelfShowingFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been loaded."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """In inches."""
    figure = _SelfShowingFigure(figsize=(width, height))
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.08)
    return figure

"""Figures that need no pyplot and no screen, and that show users' text as it was written."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.figure import Figure


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Without pyplot, a notebook would show only the figure's name."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@contextmanager
def drawing(width: float, height: float) -> Iterator[Figure]:
    """A new figure, in inches. Text that is added within this block is never markup."""
    with matplotlib.rc_context(
        {
            "text.parse_math": False,
            "text.usetex": False,
            "axes.formatter.use_mathtext": False,
            "axes.formatter.useoffset": False,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "legend.frameon": False,
        }
    ):
        yield _NotebookFigure(figsize=(width, height), dpi=120, layout="constrained")


def legend_entry(name: str) -> str:
    """matplotlib leaves a label out of the legend if it begins with an underscore."""
    return f" {name}" if name.startswith("_") else name

"""What all pictures share. Matplotlib is imported on use, and no picture needs colour."""

from typing import TYPE_CHECKING, Any

from .checks import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any  # so that signatures can be inspected without Matplotlib

GREY = "0.6"


def axes(ax: Axes | None) -> Axes:
    """The axes that the user gave, or new ones."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need Matplotlib: install it, or the `plot` extra") from error
    return pyplot.subplots(figsize=(7, 3.5), layout="constrained")[1]


def legend(ax: Axes) -> Axes:
    """A legend above the axes, where it hides nothing."""
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
    return ax


def faint() -> dict[str, Any]:
    """The style of what a result is drawn over: the user's text colour, thinned."""
    from matplotlib import rcParams

    return {"color": rcParams["text.color"], "alpha": 0.4, "linewidth": 0.8}


def stems(ax: Axes, places: Array, heights: Array, label: str | None = None) -> None:
    ax.vlines(places, 0, heights, color="C0", linewidth=1)
    ax.plot(places, heights, "o", color="C0", markersize=4, label=label)

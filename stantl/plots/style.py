"""What all the pictures share."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TARGET, SOURCE, QUIET = "#0072B2", "#D55E00", "#A8B3BC"


def label_text(text: str) -> str:
    """A user's name, short, and safe from matplotlib's mathematics."""
    return (text if len(text) <= 32 else f"{text[:15]}…{text[-16:]}").replace("$", r"\$")


def add_legend(ax: "Axes") -> None:
    """Above the axes, where it hides nothing."""
    ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)

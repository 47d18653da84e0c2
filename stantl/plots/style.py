"""What all the pictures share."""

from typing import TYPE_CHECKING

from stantl.errors import StantlError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TARGET, SOURCE, QUIET = "#0072B2", "#D55E00", "#A8B3BC"
MODELS = {"source": (SOURCE, "D"), "transfer": (TARGET, "o")}  # the colour and marker of each


def new_figure(size: tuple[float, float]) -> "Figure":
    """A new figure of ``size`` inches."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise StantlError("Plots need matplotlib: pip install matplotlib.") from None
    return pyplot.figure(figsize=size, layout="constrained")


def axes(ax: "Axes | None", size: tuple[float, float] = (7, 4.5)) -> "Axes":
    """The caller's axes, or those of a new figure of ``size`` inches."""
    ax = ax or new_figure(size).subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label_text(text: str) -> str:
    """Return a user's name as a plot label: shortened, and with $ escaped for matplotlib."""
    return (text if len(text) <= 32 else f"{text[:15]}…{text[-16:]}").replace("$", r"\$")


def add_legend(ax: "Axes", columns: int = 3) -> None:
    """Add a legend above the axes, where it hides nothing."""
    gaps = {"borderaxespad": 0, "columnspacing": 1.2, "handlelength": 1.6, "handletextpad": 0.5}
    ax.legend(frameon=False, ncols=columns, loc="lower left", bbox_to_anchor=(0, 1), **gaps)

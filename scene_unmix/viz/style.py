"""What all plots share: safe labels, axes and legends."""

import textwrap
from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rich.cells import cell_len

from scene_unmix.viz import fonts

# Past this many lines, colours lie closer together, so each further round has another dash.
_LINES_A_DASH = 12
_DASHES = ("-", "--", ":", "-.")
INK, FAINT_INK, RULE = "#22262b", "#5c6570", "#d5d9de"
TEXT_SIZE = 9
# Names are wrapped, and beyond that lose their middle, so that a legend leaves room for its plot.
_LONGEST_LINE, _MOST_LINES = 28, 3
_LEGEND_ROWS = 16  # As many as stand beside the lowest figure.
_CHARACTER_WIDTH = 0.075  # Inches, at TEXT_SIZE.
_CHART_SIZE = (6.0, 3.9)  # Inches, without the legend.

# Where to draw: in given axes, in an empty figure, or in a new figure that pyplot shows.
Target = Axes | Figure | None


def dashes(count: int) -> list[str]:
    """Give a line style for each of so many lines."""
    return list(islice(cycle(dash for dash in _DASHES for _ in range(_LINES_A_DASH)), count))


def plain_text(name: object, longest: int = _LONGEST_LINE) -> str:
    """Fit a name into a few short lines, which matplotlib can draw and does not read as maths."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(name)).split())
    text = fonts.drawable(text)
    width = max(longest * len(text) // max(cell_len(text), 1), 2)  # Some scripts are twice as wide.
    lines = textwrap.wrap(text, width)
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = [f"…{text[1 - width :]}"]
    return "\n".join(lines).replace("$", r"\$")


def prepare_figure(figure: Figure | None, size: tuple[float, float]) -> Figure:
    """Size and lay out an empty figure, or a new one."""
    if figure is None:
        from matplotlib import pyplot  # The report draws without it, and so needs no display.

        figure = pyplot.figure()
    figure.set_size_inches(size)
    figure.set_layout_engine("compressed", w_pad=0.08, h_pad=0.08)
    return figure


def prepare_axes(target: Target, size: tuple[float, float], title: str) -> Axes:
    """Give the axes to draw in, titled and quietly styled. `size` is that of a new figure."""
    ax = target if isinstance(target, Axes) else prepare_figure(target, size).add_subplot()
    set_title(ax, title)
    ax.tick_params(which="both", labelsize=TEXT_SIZE - 1, color=RULE, labelcolor=FAINT_INK)
    ax.spines[:].set_color(RULE)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set(size=TEXT_SIZE, color=FAINT_INK)
    return ax


def chart_axes(target: Target, title: str, names: list) -> Axes:
    """Give the axes for a line plot. A new figure has room for a legend of `names`."""
    width, height = _CHART_SIZE
    ax = prepare_axes(target, (width + (legend_width(names) if names else 0), height), title)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=RULE, linewidth=0.5)
    ax.set_axisbelow(True)
    return ax


def set_title(ax: Axes, title: str, pad: float = 6) -> None:
    """Put a title `pad` points above the axes."""
    families = fonts.families_for(title)
    # The font of another script may have no bold.
    look = {
        "family": families,
        "weight": "bold" if families == fonts.families_for("") else "normal",
    }
    ax.set_title(title, look, loc="left", pad=pad, size=TEXT_SIZE + 2, color=INK)


def add_legend(ax: Axes, handles: Sequence[Artist], names: Sequence[object]) -> None:
    """Put a legend beside the axes, where it covers nothing."""
    legend = ax.legend(
        handles,
        [" "] * len(handles),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        frameon=False,
        markerscale=0.75,
        fontsize=TEXT_SIZE,
        ncols=_legend_columns(names),
    )
    # Set afterwards, because a legend leaves out labels that start with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        label = plain_text(name)
        text.set(text=label, color=INK, fontfamily=fonts.families_for(label))


def legend_width(names: Sequence[object]) -> float:
    """Estimate, in inches, the room that `add_legend` takes."""
    lines = [line for name in names for line in plain_text(name).splitlines()]
    return _legend_columns(names) * (0.6 + _CHARACTER_WIDTH * max(map(cell_len, lines), default=0))


def _legend_columns(names: Sequence[object]) -> int:
    """Give the fewest columns, each with as many names, in which none is too tall."""
    heights = [plain_text(name).count("\n") + 1 for name in names]
    return next(
        columns
        for columns in range(1, len(names) + 1)
        if max(part.sum() for part in np.array_split(heights, columns)) <= _LEGEND_ROWS
    )

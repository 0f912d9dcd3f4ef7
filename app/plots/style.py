"""What the drawings have in common."""

import warnings
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

# Told apart with the common kinds of color blindness.
BLUE, ORANGE = "#0072b2", "#d55e00"
COLORS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c6d31", "#777777")


def save(figure: Figure, path: Path) -> None:
    """The format follows the file's ending. In SVG text stays text, so a browser can show any script."""
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a title in a script that the font lacks
        figure.savefig(path, dpi=130, facecolor="white")

"""The one look of all charts."""

import matplotlib
import numpy as np
from matplotlib import font_manager, ticker

from ...tables import show

BASELINE_DASHES = "--", ":"

_COLOURS = "#0072b2", "#d55e00", "#009e73", "#a8538c", "#b87f00", "#3d9bd1", "#222222"  # after Okabe and Ito
_SHAPES = "os^DvPX"

# A decorator, for whatever makes or saves a figure.
styled = matplotlib.rc_context(
    {
        "text.usetex": False,  # TeX would run a name
        "pdf.fonttype": 42,  # many publishers refuse Type 3 fonts
        "svg.fonttype": "none",  # text stays text
        "font.sans-serif": ["DejaVu Sans"],
        "font.size": 8,
        "axes.titlesize": 8,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "legend.columnspacing": 1,
        "legend.handletextpad": 0.5,
    }
)


def line_style(place: int) -> dict[str, object]:
    """Among the first 14 no two share a shape and a fill, so colour is never needed."""
    lap, index = divmod(place, len(_SHAPES))
    colour = _COLOURS[(index + lap // 2) % len(_COLOURS)]
    hollow = lap % 2 == 1
    return {
        "color": colour,
        "linestyle": "--" if hollow else "-",
        "linewidth": 1.1,
        "marker": _SHAPES[index],
        "markersize": 4,
        "markerfacecolor": "white" if hollow else colour,
        "zorder": 3 - place / 100,  # the best is on top
    }


def plain(name: str) -> str:
    """Matplotlib reads `$` as mathematics, hides a label that starts with `_`, and lacks some letters."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    text = show(name) if len(name) <= 48 else f"{show(name[:32])}…{show(name[-15:])}"
    text = "".join(c if font.get_char_index(ord(c)) else f"[U+{ord(c):04X}]" for c in text)
    text = text.replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def short(value: float) -> str:
    """A tick's label.

    >>> [short(value) for value in (0.0, 0.25, 1e-5, 1500, 2e6)]
    ['0', '0.25', '1e-5', '1.5k', '2M']
    """
    if value >= 1000:
        return ticker.EngFormatter(sep="", usetex=False, useMathText=False).format_eng(value)
    if 0 < value < 0.00099:
        return np.format_float_scientific(value, 2, trim="-", exp_digits=1)
    return np.format_float_positional(value, 3, fractional=False, trim="-")

"""The look that every chart shares, and a chart as inline SVG."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

INK, MUTED, FAINT = "#1c2530", "#5d6977", "#e3e7ec"
# Okabe and Ito's colours, which most colour-blind readers can tell apart.
BLUE, SKY, ORANGE, GREEN, PINK, RED = "#0072b2", "#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#d55e00"
# In inches.
_WIDE, _NARROW = 9.6, 3.9


@contextmanager
def chart_style(narrow: bool = False) -> Iterator[None]:
    """Narrow charts are for a phone."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        # The browser draws the text, so a glyph that matplotlib's own font lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        matplotlib.rcdefaults()
        # A name such as "$x$" is a user's text, not a formula.
        matplotlib.rc("text", parse_math=False, color=INK)
        matplotlib.rc("figure", figsize=(_NARROW if narrow else _WIDE, 3.6))
        matplotlib.rc("font", size=9.5)
        matplotlib.rc("svg", fonttype="none", hashsalt="alphapurse")
        matplotlib.rc("axes", edgecolor=FAINT, labelcolor=MUTED, axisbelow=True, grid=True, titlesize=10.5)
        matplotlib.rc("axes", titlelocation="left")
        matplotlib.rc("axes.spines", top=False, right=False, left=False)
        matplotlib.rc("axes.grid", axis="y")
        matplotlib.rc("grid", color=FAINT)
        matplotlib.rc("xtick", color=FAINT, labelcolor=MUTED)
        matplotlib.rc("ytick", color=FAINT, labelcolor=MUTED)
        matplotlib.rc("legend", frameon=False)
        yield


def is_narrow() -> bool:
    return bool(matplotlib.rcParams["figure.figsize"][0] == _NARROW)


def new_figure(height: float) -> Figure:
    return Figure(figsize=(_NARROW if is_narrow() else _WIDE, height), layout="constrained")


def new_chart(height: float = 3.6) -> tuple[Figure, Axes]:
    figure = new_figure(height)
    return figure, figure.add_subplot()


def count_axis(axes: Axes, label: str, last: int) -> None:
    axes.set_xlim(0, max(last, 1))
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(MaxNLocator(3 if is_narrow() else 6, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter("{x:,.0f}")


def log_axis(axes: Axes, low: float, high: float) -> None:
    axes.set_yscale("log")
    axes.set_ylim(low, high)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: short_number(value)))
    axes.yaxis.set_minor_locator(NullLocator())
    if high / low < 100:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def short_number(value: float) -> str:
    if 100 <= abs(value) < 1e6:
        return f"{value:,.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.3g}")


def short_text(text: str, most: int) -> str:
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= most else text[: most - 1] + "…"


def label_line_ends(axes: Axes, ends: Sequence[tuple[float, str, str, bool]]) -> None:
    """Write each (height, text, colour, is_bold) beside the right edge, moved apart where they overlap."""
    to_share = axes.transData + axes.transAxes.inverted()
    ends = sorted(ends, key=lambda end: end[0])
    wanted = np.clip([to_share.transform((1, height))[1] for height, *_ in ends], 0, 1)
    gaps = 0.2 / float(axes.bbox.height / axes.figure.dpi) * 0.85 * np.arange(len(ends))
    # The mean of pushing up and pushing down keeps each label near its line.
    raised, lowered = np.maximum.accumulate(wanted - gaps), np.minimum.accumulate((wanted - gaps)[::-1])[::-1]
    places = np.clip((raised + lowered) / 2, 0.02, max(0.02, 1 - gaps[-1])) + gaps
    for place, (_, text, colour, is_bold) in zip(places.tolist(), ends, strict=True):
        weight = "bold" if is_bold else "normal"
        axes.text(1.012, place, text, color=colour, va="center", transform=axes.transAxes, weight=weight)


def as_image(figure: Figure) -> str:
    """The address of an image that holds the chart itself."""
    spaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    svg = as_svg(figure).replace("<svg ", f'<svg {spaces} font-family="system-ui, sans-serif" ', 1)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def as_svg(figure: Figure) -> str:
    """Without the names, links and fonts that only a file of its own would need."""
    file = io.StringIO()
    figure.savefig(file, format="svg", dpi=130, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = file.getvalue()
    svg = re.sub(r"<svg [^>]*?(viewBox=\"[^\"]*\")[^>]*>", r"<svg \1>", svg[svg.index("<svg") :], count=1)
    svg = re.sub(r"<g id=\"[^\"]*\"", "<g", svg)
    return re.sub(r"; font-family: [^;\"]*", "", svg)

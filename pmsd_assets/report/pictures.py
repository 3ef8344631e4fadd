"""Charts as PNG pictures, by Matplotlib."""

import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmsd_assets.report.charts import GREY, Chart, Series, shortened

# By label, what Matplotlib drew for it.
Legend = dict[str, Any]
_STYLE: Any = {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
_DASHES = {"solid": "-", "dash": "--", "dot": ":"}
_MOST_TICKS = 5
_LEGEND_COLUMNS = 3
# In inches. Matplotlib can fit margins and labels itself, but that takes longer than all the drawing.
_ALONE_WIDTH = 8
_PAIRED_WIDTH = 5.5
_LEAST_PLOT_HEIGHT = 1.8
_ROW_HEIGHT = 0.25
_LETTER_WIDTH = 0.072
_TITLE_HEIGHT = 0.3
_NUMBERS_WIDTH = 0.65
_LINE_HEIGHT = 0.22
_GAP = 0.15


@dataclass(frozen=True)
class _Frame:
    """The space that one chart takes, in inches: its plot's height, and the margins for its labels."""

    plot_height: float
    left: float
    ticks_below: float
    legend_below: float

    @classmethod
    def of(cls, chart: Chart) -> "_Frame":
        row_labels = {"bars": chart.x, "heatmap": [series.label for series in chart.series]}.get(chart.kind, [])
        plot_height = max(_LEAST_PLOT_HEIGHT, _ROW_HEIGHT * len(row_labels))
        left = _LINE_HEIGHT + (_width_of(row_labels) + _GAP if len(row_labels) else _NUMBERS_WIDTH)
        ticks_below = _LINE_HEIGHT + _GAP
        if chart.kind == "heatmap":
            ticks_below += _width_of(chart.x) / 2  # They slant.
        entries = len(chart.series) + bool(chart.mark)
        legend_rows = math.ceil(entries / _LEGEND_COLUMNS) if entries > 1 and chart.kind != "heatmap" else 0
        return cls(plot_height, left, ticks_below, _LINE_HEIGHT * legend_rows)

    @property
    def height(self) -> float:
        return _TITLE_HEIGHT + self.plot_height + self.ticks_below + _LINE_HEIGHT + self.legend_below


def _width_of(labels: Sequence[Any]) -> float:
    return _LETTER_WIDTH * max((len(shortened(str(label))) for label in labels), default=0)


def picture(charts: Sequence[Chart]) -> bytes:
    """Up to two side by side."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    columns = min(len(charts), 2)
    rows = math.ceil(len(charts) / columns)
    frames = [_Frame.of(chart) for chart in charts]
    width = _ALONE_WIDTH if columns == 1 else _PAIRED_WIDTH
    height = max(frame.height for frame in frames)
    with rc_context(_STYLE), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box.
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure((columns * width, rows * height))
        for number, (chart, frame) in enumerate(zip(charts, frames, strict=True)):
            row, column = divmod(number, columns)
            plot_width = width - frame.left - 2 * _GAP
            left = column * width + frame.left
            bottom = (rows - row) * height - _TITLE_HEIGHT - frame.plot_height
            in_inches = np.array([left, bottom, plot_width, frame.plot_height])
            axes = figure.add_axes(tuple(in_inches / np.tile(figure.get_size_inches(), 2)))
            _draw(axes, chart, frame, plot_width)
        content = io.BytesIO()
        figure.savefig(content, format="png", dpi=90, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return content.getvalue()


def _draw(axes: Any, chart: Chart, frame: _Frame, plot_width: float) -> None:
    axes.set_title(shortened(chart.title, 70), loc="left", fontweight="bold", y=1)
    axes.set(xlabel=shortened(chart.x_label, 70), ylabel=shortened(chart.y_label))
    axes.xaxis.set_label_coords(0.5, -frame.ticks_below / frame.plot_height)
    axes.yaxis.set_label_coords((_LINE_HEIGHT - frame.left) / plot_width, 0.5)
    axes.locator_params(nbins=_MOST_TICKS)
    by_label = _DRAW[chart.kind](axes, chart)
    if chart.is_timed:
        _date_axis(axes)
    if len(by_label) > 1:
        below = frame.ticks_below + (_LINE_HEIGHT if chart.x_label else 0)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -below / frame.plot_height), "borderaxespad": 0}
        axes.legend(by_label.values(), by_label, frameon=False, ncols=_LEGEND_COLUMNS, **place)


def warm_up() -> None:
    """Load the libraries and the fonts, so that the first real picture is quick."""
    picture([Chart("lines", "", [0], [Series("", np.ones(1))])])


def _lines(axes: Any, chart: Chart) -> Legend:
    legend = {}
    width = 1.3 if len(chart.x) < 1000 else 0.5
    for series in chart.series:
        (line,) = axes.plot(chart.x, series.values, _DASHES[series.style], color=series.colour, linewidth=width)
        legend[shortened(series.label)] = line
        if series.lower is not None:
            axes.fill_between(chart.x, series.lower, series.upper, color=series.colour, alpha=0.18, linewidth=0)
    if chart.mark:
        moment, label = chart.mark
        legend[label] = axes.axvline(moment, color=GREY, linestyle="--", linewidth=1)
    return legend


def _scatter(axes: Any, chart: Chart) -> Legend:
    axes.scatter(chart.x, chart.series[0].values, s=8, color=chart.series[0].colour, alpha=0.6)
    return {}


def _bars(axes: Any, chart: Chart) -> Legend:
    rows = np.arange(len(chart.x))
    legend = {}
    for number, series in enumerate(chart.series):
        if chart.stacked:
            left = sum(earlier.values for earlier in chart.series[:number])
            bars = axes.barh(rows, series.values, left=left, color=series.colour)
        elif series.lower is None:
            height = 0.8 / len(chart.series)
            bars = axes.barh(rows + (number + 0.5) * height - 0.4, series.values, height, color=series.colour)
        else:
            bars = axes.barh(rows, series.values, left=series.lower, color=series.colour, edgecolor=series.colour)
        legend[shortened(series.label)] = bars
    axes.set_yticks(rows, map(shortened, chart.x))
    axes.invert_yaxis()
    return legend


def _heatmap(axes: Any, chart: Chart) -> Legend:
    scale = {"cmap": "PuOr", "vmin": -1, "vmax": 1} if chart.diverging else {"cmap": "Blues"}
    image = axes.imshow([series.values for series in chart.series], aspect="auto", interpolation="nearest", **scale)
    axes.figure.colorbar(image, label=chart.y_label, fraction=0.12, pad=0.02)
    shown = range(0, len(chart.x), math.ceil(len(chart.x) / 12))
    axes.set_xticks(shown, [shortened(str(chart.x[i])) for i in shown], rotation=30, ha="right")
    axes.set_yticks(range(len(chart.series)), [shortened(series.label) for series in chart.series])
    axes.set_ylabel("")
    for row, notes in enumerate(chart.notes):
        for column, note in enumerate(notes):
            colour = "white" if abs(chart.series[row].values[column]) > 0.6 else "black"
            axes.text(column, row, note, ha="center", va="center", fontsize=7, color=colour)
    return {}


def _date_axis(axes: Any) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


_DRAW = {"lines": _lines, "scatter": _scatter, "bars": _bars, "heatmap": _heatmap}

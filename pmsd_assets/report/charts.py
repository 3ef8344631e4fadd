"""Charts as plain data. The report draws them with Plotly; the UI and notebooks get a picture."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

# The palette of Okabe and Ito, which stays distinct for colour-blind readers.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#d55e00"
PURPLE = "#cc79a7"
GREY = "#8a8f98"
INK = "#1b1f24"
# A line with more points than this is thinned.
MOST_POINTS = 5000


@dataclass(frozen=True)
class Series:
    label: str
    values: np.ndarray
    colour: str = BLUE
    style: Literal["solid", "dash", "dot"] = "solid"
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None


@dataclass(frozen=True)
class Chart:
    """What to draw.

    Attributes:
        kind: How to draw it.
        title: Its heading.
        x: The times or numbers of `lines` and `scatter`, the labels of `bars`, or the columns of a `heatmap`.
        series: Each has a value per `x`. A bar begins at the series' `lower` if it has one. In a heatmap each series
            is a row. Series with the same label share one entry of the legend.
        x_label: The text on the horizontal axis.
        y_label: That on the vertical axis, or on a heatmap's colours.
        mark: A moment to point out, and its label.
        notes: The texts in a heatmap's cells; or in one row, the names of a scatter's dots.
        diverging: Whether a heatmap's colours go both ways from 0.
        stacked: Whether the bars of one label are joined end to end.
        levels: Heights to draw across a scatter, each with its label.
        ticks: Names for the positions 0, 1, 2 and so on of a scatter's `x`.
    """

    kind: Literal["lines", "scatter", "bars", "heatmap"]
    title: str
    x: Any
    series: list[Series]
    x_label: str = ""
    y_label: str = ""
    mark: tuple[pd.Timestamp, str] | None = None
    notes: list[list[str]] = field(default_factory=list)
    diverging: bool = False
    stacked: bool = False
    levels: list[tuple[str, float]] = field(default_factory=list)
    ticks: list[str] = field(default_factory=list)

    @property
    def is_timed(self) -> bool:
        return isinstance(self.x, pd.DatetimeIndex)

    def thinned(self, stride: int) -> "Chart":
        """Lines through the means of every `stride` points."""

        def means(values: np.ndarray | None) -> Any:
            if values is None:
                return None
            return pd.Series(values, dtype=float).groupby(np.arange(len(values)) // stride).mean().to_numpy()

        if stride <= 1:
            return self
        series = []
        for line in self.series:
            series.append(replace(line, values=means(line.values), lower=means(line.lower), upper=means(line.upper)))
        return replace(self, x=self.x[::stride], series=series, x_label="means of several steps")


def time_chart(
    title: str, unit: str, times: pd.Series, series: list[Series], mark: tuple[pd.Timestamp, str] | None = None
) -> Chart:
    """Lines over the local clock. More steps than can be told apart are averaged."""
    local_times = pd.DatetimeIndex(times).tz_localize(None)
    if mark:
        moment, label = mark
        mark = (moment.tz_localize(None), label)
    chart = Chart("lines", title, local_times, series, "", unit, mark)
    return chart.thinned(math.ceil(len(times) / MOST_POINTS))


def shortened(text: str, most: int = 40) -> str:
    """The text on one line, with its middle cut out if it has more than `most` characters."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    line = " ".join(printable.split())
    if len(line) <= most:
        return line
    return f"{line[: most - 13]}…{line[-12:]}"

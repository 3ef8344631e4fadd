"""Charts as plain data. The report draws them with Plotly; the UI and notebooks get a picture."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

# The palette of Okabe and Ito, which stays distinct for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY, INK = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#8a8f98",
    "#1b1f24",
)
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
    """`lines` and `scatter` have a value of each series per `x`, and `bars` per label in `x`. A `heatmap`
    has a series per row; `notes` are written in its cells. `mark` is a moment to point out, with its label.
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

    @property
    def is_timed(self) -> bool:
        return isinstance(self.x, pd.DatetimeIndex)


def time_chart(
    title: str, unit: str, times: pd.Series, series: list[Series], mark: tuple[pd.Timestamp, str] | None = None
) -> Chart:
    """Lines over the local clock. More steps than can be told apart are averaged."""
    x, stride = pd.DatetimeIndex(times).tz_localize(None), -(-len(times) // MOST_POINTS)

    def thinned(values: np.ndarray | None) -> Any:
        return (
            None
            if values is None
            else pd.Series(values, dtype=float).groupby(np.arange(len(x)) // stride).mean().to_numpy()
        )

    series = [Series(s.label, thinned(s.values), s.colour, s.style, thinned(s.lower), thinned(s.upper)) for s in series]
    x_label = f"means of {stride} steps" if stride > 1 else ""
    return Chart("lines", title, x[::stride], series, x_label, unit, mark and (mark[0].tz_localize(None), mark[1]))


def shortened(text: str, most: int = 40) -> str:
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return text if len(text) <= most else f"{text[: most - 13]}…{text[-12:]}"

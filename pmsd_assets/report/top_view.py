"""The top view of a model of stages, in the process's words. The pools are one box, and so is the ageing chain."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from pmsd_assets.discovery.capacity.queues import HANDED_ON, QUEUE, WORKED_ON
from pmsd_assets.forecast.chain import PACE
from pmsd_assets.forecast.yearly import HOLIDAYS_ON, SEASON_OF
from pmsd_assets.report.charts import BLUE, RED
from pmsd_assets.report.drawing import PIPE, STOCK_BOX, Drawing
from pmsd_assets.report.wording import duration, number, spoken
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, GENERAL, STOCK, TIME_IN_PROCESS, WAITING, split_name

# The keys of the nodes that stand for no single variable.
_BY_AGE = "by age"
_STARTING = "starting"
_CAPACITY = "capacity"
_CHANCE = "chance"
_MOST_DRIVERS = 4
# Source, target, and whether the one raises the other.
_LINKS = (
    ("staff", _CAPACITY, True),
    ("service_factor", _CAPACITY, False),
    (_CAPACITY, _STARTING, True),
    ("service_factor", HANDED_ON, False),
    (_CHANCE, FINISHES, True),
    (QUEUE, STOCK, True),
    (WORKED_ON, STOCK, True),
    (_BY_AGE, STOCK, True),
    (STOCK, TIME_IN_PROCESS, True),
    (FINISHES, TIME_IN_PROCESS, False),
    (TIME_IN_PROCESS, WAITING, True),
)


def has_stages(means: Mapping[str, float]) -> bool:
    """Whether a model with these variables has pools before one ageing chain."""
    return {HANDED_ON, "age_1"} <= means.keys()


def overview_svg(means: Mapping[str, float], links: pd.DataFrame) -> str:
    """Draw the path of a case from left to right, with what acts on it and what follows from it.

    Args:
        means: Each equation's mean in a free run.
        links: The causal links, which name what else drives the finishes.
    """
    graph = Drawing("TB", ranksep=0.45, nodesep=0.3)
    _draw_path(graph, means)
    _draw_influences(graph, means, links)
    _draw_times_of_year(graph, means)
    return graph.svg()


def _draw_path(graph: Drawing, means: Mapping[str, float]) -> None:
    """The row of stocks and flows that a case passes."""

    def summed(base: str) -> float:
        return sum(value for name, value in means.items() if split_name(name)[0] == base)

    stocks = {
        QUEUE: ("waiting for staff", summed(QUEUE)),
        WORKED_ON: ("being worked on", summed(WORKED_ON)),
        _BY_AGE: ("other waiting, by age", means[STOCK] - summed(QUEUE) - summed(WORKED_ON)),
    }
    flows = {ARRIVALS: "arriving", _STARTING: "starting work", HANDED_ON: "handing on", FINISHES: "finishing"}
    path = ["source", ARRIVALS, QUEUE, _STARTING, WORKED_ON, HANDED_ON, _BY_AGE, FINISHES, "sink"]
    for key in path:
        if key in stocks:
            words, cases = stocks[key]
            graph.node(key, words, f"{number(max(cases, 0))} cases", **STOCK_BOX)
        elif key in flows:
            graph.symbol(key, "valve", flows[key], in_row=True)
        else:
            graph.symbol(key, "cloud", in_row=True)
    graph.row(path)
    for source, target in pairwise(path):
        graph.edge(source, target, weight=100, arrowhead="none" if target in flows else "normal", **PIPE)


def _draw_influences(graph: Drawing, means: Mapping[str, float], links: pd.DataFrame) -> None:
    """What acts on the path and what follows from it, with signed arrows."""
    notes = {"staff": f"{number(means['staff'])} people", STOCK: f"{number(means[STOCK])} cases"}
    notes |= {name: duration(means[name]) for name in (TIME_IN_PROCESS, WAITING) if name in means}
    words: dict[Any, str] = {name: spoken(name) for name in (*notes, "service_factor")}
    words |= {_CAPACITY: "capacity", _CHANCE: "chance to finish, by age and weekday"}
    is_from_outside = ~links["source"].isin([*GENERAL, *means])
    drivers = links[(links["target"] == FINISHES) & is_from_outside].head(_MOST_DRIVERS)
    words |= {("driver", name): name for name in drivers["source"]}
    for key, text in words.items():
        graph.node(key, text, notes.get(key, ""), shape="plaintext", height=0.3, margin=0.04)

    driven = [(("driver", row.source), _CHANCE, row.sign == "+") for row in drivers.itertuples()]
    for cause, effect, raises in (*_LINKS, *driven):
        if {cause, effect} <= graph.numbers.keys():
            colour = BLUE if raises else RED
            sign = "+" if raises else "\u2212"
            graph.edge(cause, effect, sign, color=colour, fontcolor=colour, arrowsize=0.7)


def _draw_times_of_year(graph: Drawing, means: Mapping[str, float]) -> None:
    """The season and the holidays act on both ends. They have no sign, since they may raise or lower."""
    for name in (SEASON_OF + PACE, HOLIDAYS_ON + PACE):
        if name in means:
            graph.node(name, spoken(name), shape="plaintext", height=0.3, margin=0.04)
            graph.edge(name, ARRIVALS, arrowsize=0.7)
            graph.edge(name, _CHANCE, arrowsize=0.7)

"""The top view of a model of stages, in the process's words. The pools are one box, and so is the ageing chain."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from pmsd_assets.discovery.capacity.queues import HANDED_ON, QUEUE, WORKED_ON
from pmsd_assets.forecast.chain import PACE
from pmsd_assets.forecast.influence import BACKLOG, ON_FINISHING, Influence
from pmsd_assets.forecast.yearly import HOLIDAYS_ON, SEASON_OF
from pmsd_assets.report.charts import BLUE, RED
from pmsd_assets.report.diagram_words import STARTING, Words, loop_marks
from pmsd_assets.report.drawing import PIPE, STOCK_BOX, Drawing
from pmsd_assets.report.wording import duration
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, GENERAL, STOCK, TIME_IN_PROCESS, WAITING, split_name
from pmsd_assets.whatif.spans import number

TIMES_OF_YEAR = (SEASON_OF + PACE, HOLIDAYS_ON + PACE)
# The key of the ageing chain, which stands for no single variable.
_BY_AGE = "by age"
_CAPACITY = "work_capacity"
_PACE_OF_WORK = Influence(BACKLOG, ON_FINISHING).name
_MOST_DRIVERS = 4
# A stock with a smaller share of the backlog is empty.
_LEAST_SHARE = 0.01
_WORDS_OF_THE_PATH = {WORKED_ON: "being worked on", HANDED_ON: "handing on", _BY_AGE: "other waiting, by age"}
_TEXT: dict[str, Any] = {"shape": "plaintext", "height": 0.3, "margin": 0.04}


def has_stages(means: Mapping[str, float]) -> bool:
    """Whether a model with these variables has pools before one ageing chain."""
    return {HANDED_ON, "age_1"} <= means.keys()


def overview_svg(means: Mapping[str, float], links: pd.DataFrame, loops: pd.DataFrame, words: Words) -> str:
    """Draw the path of a case from left to right, with what acts on it and what follows from it.

    Args:
        means: Each equation's mean in a free run.
        links: The causal links, which say what acts on the path.
        loops: Their loops.
        words: What to call the variables.
    """
    graph = Drawing("TB", ranksep=0.45, nodesep=0.3)
    path = _draw_path(graph, means, words)
    marks: dict[tuple[str, str], list[str]] = {}
    for (source, target), own in loop_marks(loops).items():
        marks.setdefault((split_name(source)[0], split_name(target)[0]), []).extend(own)
    notes = {"staff": f"{number(means['staff'])} people", STOCK: f"{number(means[STOCK])} cases"}
    notes |= {name: duration(means[name]) for name in (TIME_IN_PROCESS, WAITING) if name in means}

    for cause, effect, raises in _arrows(path, links, means):
        for key in (cause, effect):
            if key not in graph.numbers:
                graph.node(key, words.of_variable(key), notes.get(key, ""), **_TEXT)
        is_last_outflow = cause in path and effect == FINISHES
        mark = marks.get((cause, effect)) or marks.get((STOCK, FINISHES) if is_last_outflow else ("", ""), [])
        colour = BLUE if raises else RED
        label = " ".join(["+" if raises else "\u2212", *mark])
        # An arrow beside a pipe arches over it.
        ports = {"tailport": "n", "headport": "p:n"} if cause in path and effect in path else {}
        graph.edge(cause, effect, label, color=colour, fontcolor=colour, arrowsize=0.7, **ports)
    # The season and the holidays act on both ends. They have no sign, since they may raise or lower.
    for name in TIMES_OF_YEAR:
        if name in means:
            graph.node(name, words.of_variable(name), **_TEXT)
            graph.edge(name, ARRIVALS, arrowsize=0.7)
            graph.edge(name, FINISHES, arrowsize=0.7)
    return graph.svg()


def _draw_path(graph: Drawing, means: Mapping[str, float], words: Words) -> list[str]:
    """Draw the row of stocks and flows that a case passes, and give their keys. Empty stocks are left out."""

    def summed(base: str) -> float:
        return sum(value for name, value in means.items() if split_name(name)[0] == base)

    sizes = {QUEUE: summed(QUEUE), WORKED_ON: summed(WORKED_ON)}
    sizes[_BY_AGE] = means[STOCK] - sum(sizes.values())
    stocks = [key for key, cases in sizes.items() if cases >= _LEAST_SHARE * means[STOCK] > 0]
    if stocks in ([], [_BY_AGE]):
        stocks = [STOCK]
    outflows = {QUEUE: STARTING, WORKED_ON: HANDED_ON}
    path = ["source", ARRIVALS]
    for stock in stocks:
        path += [stock, FINISHES if stock == stocks[-1] else outflows[stock]]
    path.append("sink")

    flows = path[1::2]
    for key in path:
        text = _WORDS_OF_THE_PATH.get(key) or words.of_variable(key)
        if key in stocks:
            graph.node(key, text, f"{number(sizes.get(key, means[STOCK]))} cases", **STOCK_BOX)
        elif key in flows:
            graph.symbol(key, "valve", text, in_row=True)
        else:
            graph.symbol(key, "cloud", in_row=True)
    graph.row(path)
    for source, target in pairwise(path):
        graph.edge(source, target, weight=100, arrowhead="none" if target in flows else "normal", **PIPE)
    return path


def _arrows(path: list[str], links: pd.DataFrame, means: Mapping[str, float]) -> Iterator[tuple[str, str, bool]]:
    """Each cause, its effect, and whether the one raises the other. What acts from outside is as in the `links`."""
    stocks = path[2:-1:2]
    for stock, outflow in zip(stocks, path[3::2], strict=True):
        yield stock, outflow, True
        if stock != STOCK:
            yield stock, STOCK, True
    raises = {}
    for link in links.itertuples():
        raises[split_name(link.source)[0], split_name(link.target)[0]] = link.sign == "+"
    if QUEUE in stocks:
        yield _CAPACITY, path[path.index(QUEUE) + 1], True
    sources = dict.fromkeys(links["source"])
    outside = [name for name in sources if name not in GENERAL and name not in means][:_MOST_DRIVERS]
    for (cause, effect), is_rising in raises.items():
        is_of_people = cause == "staff" and (effect == FINISHES or (effect == _CAPACITY and QUEUE in stocks))
        is_feedback = _PACE_OF_WORK in (cause, effect) or (cause, effect) == (STOCK, ARRIVALS)
        is_from_outside = cause in outside and effect in (ARRIVALS, FINISHES, "staff")
        is_littles_law = effect in (TIME_IN_PROCESS, WAITING) and cause in (STOCK, FINISHES, TIME_IN_PROCESS)
        if is_of_people or is_feedback or is_from_outside or is_littles_law:
            yield cause, effect, is_rising

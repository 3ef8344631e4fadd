"""A stock-flow model's diagram as pages: the main flow first, and then the details by topic."""

from collections import defaultdict
from collections.abc import Iterator

import networkx as nx

from pmsd_assets.sd.formats.page import View, laid_out, rows_for
from pmsd_assets.sd.formats.page_grid import ROWS
from pmsd_assets.sd.stock_flow import INPUTS, LEVERS, MAIN_FLOW, Element, StockFlowModel
from pmsd_assets.sdlog.catalogue import STOCK

# Symbols beside the stocks, ghosts included. With more, arrows cannot be followed.
_MOST_SYMBOLS = 64


# Stocks that pipes join, and their flows; or any other element alone. A group is never divided between pages.
_Group = list[Element]


def views_of(model: StockFlowModel) -> list[View]:
    """The pages of a diagram. Each element is defined in one, and stocks that pipes join are in the same.

    Args:
        model: The model, whose notes name the topic of each element.
    """
    causes = defaultdict[str, list[str]](list)
    for cause, effect in model.information_links():
        causes[effect].append(cause)
    views = []
    for topic, groups in _groups_by_topic(model).items():
        for number, page in enumerate(_pages(groups, causes), 1):
            title = f"{topic} {number}" if number > 1 else topic
            chains = [chain for chain in map(_stocks_in, page) if chain]
            others = [element for group in page for element in group if element.kind != "stock"]
            views.append(laid_out(title, chains, others, causes, model.names))
    return views


def _groups_by_topic(model: StockFlowModel) -> dict[str, list[_Group]]:
    """The main flow and the levers come first, and the inputs last."""
    joined = _joined(model)
    piped = {name for group in joined for name in group}
    alone = [[name] for name in model.by_name if name not in piped]
    by_topic: dict[str, list[_Group]] = {MAIN_FLOW: [], LEVERS: []}
    for names in joined + alone:
        group = [model.by_name[name] for name in names]
        by_topic.setdefault(group[0].note.view, []).append(group)
    inputs = by_topic.pop(INPUTS, [])
    return by_topic | {INPUTS: inputs}


def _stocks_in(group: _Group) -> list[str]:
    return [element.name for element in group if element.kind == "stock"]


def _joined(model: StockFlowModel) -> list[list[str]]:
    """Each group of stocks that pipes join, upstream first, and then their flows. The backlog's group leads."""
    pipes = nx.DiGraph()
    pipes.add_nodes_from(element.name for element in model.elements if element.kind == "stock")
    for flow in model.elements:
        if flow.from_stock and flow.to_stock:
            pipes.add_edge(flow.from_stock, flow.to_stock)
    group_of: dict[str, int] = {}
    for number, stocks in enumerate(nx.weakly_connected_components(pipes)):
        group_of |= dict.fromkeys(stocks, number)
    # Each group is a set that keeps its order.
    groups = defaultdict[int, dict[str, None]](dict)
    for entry in sorted(pipes, key=lambda name: (name != STOCK, pipes.in_degree(name))):
        downstream_first = list(nx.dfs_postorder_nodes(pipes, entry))
        groups[group_of[entry]] |= dict.fromkeys(reversed(downstream_first))
    for element in model.elements:
        if stock := element.from_stock or element.to_stock:
            groups[group_of[stock]][element.name] = None
    return [list(group) for group in groups.values()]


def _pages(groups: list[_Group], causes: dict[str, list[str]]) -> Iterator[list[_Group]]:
    """Fill each page until the next group would bring too many rows of stocks, or too many other symbols."""
    page: list[_Group] = []
    rows = 0
    symbols: set[str] = set()
    for group in groups:
        own_rows = rows_for(len(_stocks_in(group)))
        own_symbols = set()
        for element in group:
            if element.kind != "stock":
                own_symbols |= {element.name, *causes[element.name]}
        is_too_tall = own_rows > 0 and rows + own_rows > ROWS
        is_too_crowded = len(symbols | own_symbols) > _MOST_SYMBOLS
        if page and (is_too_tall or is_too_crowded):
            yield page
            page = []
            rows = 0
            symbols = set()
        page.append(group)
        rows += own_rows
        symbols |= own_symbols
    if page:
        yield page

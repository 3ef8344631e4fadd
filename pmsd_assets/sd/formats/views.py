"""A stock-flow model's diagram as pages: the main flow first, and then the details by topic."""

from collections import defaultdict
from collections.abc import Iterator

import networkx as nx

from pmsd_assets.sd.formats.page import ROWS, View, laid_out, rows_for
from pmsd_assets.sd.stock_flow import INPUTS, LEVERS, MAIN_FLOW, Element, StockFlowModel
from pmsd_assets.sdlog.catalogue import STOCK

# Symbols beside the stocks, ghosts included. With more, arrows cannot be followed.
_MOST_SYMBOLS = 64


def views_of(model: StockFlowModel) -> list[View]:
    """Each element is defined in one view, and stocks that pipes join are in the same."""
    by_name, causes = {element.name: element for element in model.elements}, defaultdict[str, list[str]](list)
    for cause, effect in model.information_links():
        causes[effect].append(cause)
    groups: dict[str, list[list[Element]]] = {MAIN_FLOW: [], LEVERS: []}
    piped = _joined(model)
    others = by_name.keys() - {name for group in piped for name in group}
    for group in [*piped, *([name] for name in by_name if name in others)]:
        groups.setdefault(by_name[group[0]].note.view, []).append([by_name[name] for name in group])
    views = []
    for title, own in sorted(groups.items(), key=lambda pair: pair[0] == INPUTS):
        for number, page in enumerate(_pages(own, causes), 1):
            chains = [stocks for group in page if (stocks := [e.name for e in group if e.kind == "stock"])]
            elements = [element for group in page for element in group if element.kind != "stock"]
            views.append(laid_out(f"{title} {number}" if number > 1 else title, chains, elements, causes, model.names))
    return views


def _joined(model: StockFlowModel) -> list[list[str]]:
    """Each group of stocks that pipes join, upstream first, and then their flows. The backlog's group leads."""
    pipes = nx.DiGraph()
    pipes.add_nodes_from(element.name for element in model.elements if element.kind == "stock")
    pipes.add_edges_from((e.from_stock, e.to_stock) for e in model.elements if e.from_stock and e.to_stock)
    group_of = {name: number for number, group in enumerate(nx.weakly_connected_components(pipes)) for name in group}
    groups = defaultdict[int, dict[str, None]](dict)
    for entry in sorted(pipes, key=lambda name: (name != STOCK, pipes.in_degree(name))):
        groups[group_of[entry]] |= dict.fromkeys(reversed(list(nx.dfs_postorder_nodes(pipes, entry))))
    for element in model.elements:
        if stock := element.from_stock or element.to_stock:
            groups[group_of[stock]][element.name] = None
    return [list(group) for group in groups.values()]


def _pages(groups: list[list[Element]], causes: dict[str, list[str]]) -> Iterator[list[list[Element]]]:
    page, rows, symbols = list[list[Element]](), 0, set[str]()
    for group in groups:
        own_rows = rows_for(sum(element.kind == "stock" for element in group))
        own = {name for e in group if e.kind != "stock" for name in (e.name, *causes[e.name])}
        if page and ((own_rows and rows + own_rows > ROWS) or len(symbols | own) > _MOST_SYMBOLS):
            yield page
            page, rows, symbols = [], 0, set()
        page.append(group)
        rows, symbols = rows + own_rows, symbols | own
    if page:
        yield page

"""The process map, the causal-loop diagram and the stock-flow diagram as SVG."""

from collections.abc import Mapping

import pandas as pd

from pmsd_assets.report.charts import BLUE, RED
from pmsd_assets.report.diagram_words import Words, loop_marks
from pmsd_assets.report.drawing import PIPE, STOCK_BOX, Drawing
from pmsd_assets.report.top_view import TIMES_OF_YEAR, has_stages, overview_svg
from pmsd_assets.report.wording import duration
from pmsd_assets.sd.formats.layout import Pipe, pipes_of
from pmsd_assets.sd.stock_flow import StockFlowModel
from pmsd_assets.sdlog.catalogue import ARRIVALS, STOCK, UNEXPLAINED, part_of, split_name
from pmsd_assets.whatif.spans import plain_number

_SIGN_COLOURS = {"+": BLUE, "-": RED}
_MOST_ACTIVITIES = 30
# Beside the edges that connect a graph, so many more are drawn,
_MOST_EXTRA_EDGES = 12
# if each has this share of the largest.
_LEAST_EDGE_SHARE = 0.02
_MOST_PARTS_IN_A_CLD = 3
_SHADES = ("#ffffff", "#fdeee3", "#fbd9bf", "#f6b98a", "#ee9a5a")
# Tuples, so that no activity can have the same key.
_START = ("start",)
_END = ("end",)


def process_map_svg(insights: pd.DataFrame) -> str:
    kinds = {kind: insights[insights["kind"] == kind] for kind in insights["kind"].unique()}
    activities = kinds["bottleneck"].nlargest(_MOST_ACTIVITIES, "count")
    graph = Drawing("LR" if len(activities) < 6 else "TB", ranksep=0.3)
    most_waiting = activities["total_waiting_hours"].max() or 1
    for row in activities.itertuples():
        darkness = (row.total_waiting_hours / most_waiting) ** 0.5
        shade = _SHADES[round(darkness * (len(_SHADES) - 1))]
        graph.node(row.subject, row.subject, f"{row.count:,}", shape="box", style="rounded,filled", fillcolor=shade)
    for key, shape in ((_START, "circle"), (_END, "doublecircle")):
        graph.node(key, "", shape=shape, width=0.2, fixedsize=True, style="filled", fillcolor="#59616c")
    follows = insights[insights["kind"] == "directly_follows"]
    waits = {(row.subject, row.object): row.mean_waiting_hours for row in follows.itertuples()}
    counts: dict[tuple, float] = dict(zip(waits, follows["count"], strict=True))
    counts |= {(_START, row.subject): row.count for row in kinds["first_activity"].itertuples()}
    counts |= {(row.subject, _END): row.count for row in kinds["last_activity"].itertuples()}
    counts = {pair: count for pair, count in counts.items() if set(pair) <= graph.numbers.keys()}
    for pair in main_edges(counts):
        label = f" {counts[pair]:,}"
        if waits.get(pair):
            label += f"\\n {duration(waits[pair])}"
        width = 0.6 + 3 * counts[pair] / max(counts.values())
        graph.edge(*pair, label=label, penwidth=width, color="#59616c", fontsize=9, arrowsize=0.7, weight=round(width))
    return graph.svg()


def cld_svg(links: pd.DataFrame, loops: pd.DataFrame, words: Words) -> str:
    """Many parts are drawn as one, with their common links; cld.mdl and the table have every link."""
    links = words.drawn(_readable(links))
    marks = loop_marks(loops)
    graph = Drawing(ranksep=0.25)
    names = dict.fromkeys([*links["source"], *links["target"]])
    for name in names:
        graph.node(name, words.of_variable(name), shape="plaintext", height=0.3, margin=0.04)
    for link in links.itertuples():
        label = link.sign.replace("-", "\u2212")
        if link.delay:
            label += f" || {link.delay}"
        label = " ".join([label, *marks.get((link.source, link.target), [])])
        colour = _SIGN_COLOURS[link.sign]
        style = "dashed" if link.transitive else "solid"
        graph.edge(link.source, link.target, label, color=colour, fontcolor=colour, style=style, fontsize=13)
    for name in TIMES_OF_YEAR:
        if {name, ARRIVALS} <= names.keys():
            graph.edge(name, ARRIVALS)
    return graph.svg()


def sfd_svg(
    model: StockFlowModel, links: pd.DataFrame, loops: pd.DataFrame, flow_sizes: Mapping[str, float], words: Words
) -> str:
    """The SD-log's variables: their stocks and flows, and the causal links as information arrows.

    The helpers of an equation, such as the stages of an ageing chain, are drawn in the model files only.
    Of a multi-stock model, the parts and their main flows are drawn; of a model of stages, its top view.
    """
    links = words.drawn(links)
    if has_stages(flow_sizes):
        return overview_svg(flow_sizes, links, loops, words)
    variables = [*(e.reports for e in model.elements if e.reports), *links["source"], *links["target"]]
    # Its pipe is the flow that takes no more cases than there are.
    variables = [name for name in variables if name != UNEXPLAINED]
    stocks = [element.name for element in model.elements if element.kind == "stock" and element.name in variables]
    pipes = _touching(pipes_of(model.elements), stocks)
    parts = [name for name in stocks if name.startswith(f"{STOCK}[")]
    if parts:
        return _network_svg(parts, _touching(pipes, parts), flow_sizes)

    graph = Drawing()
    flows = [pipe.flow for pipe in pipes]
    for name in dict.fromkeys([*variables, *flows]):
        if name in stocks:
            graph.node(name, words.of_variable(name), **STOCK_BOX)
        elif name in flows:
            graph.symbol(name, "valve", words.of_variable(name))
        else:
            graph.node(name, words.of_variable(name), shape="plaintext", height=0.3, margin=0.04)
    for pipe in pipes:
        _pipe(graph, pipe, stocks, weight=100)
    valves = {element.to_stock: element.name for element in model.elements if element.inserted == "insF"}
    marks = loop_marks(loops)
    for link in links.itertuples():
        if link.target in valves or link.target not in stocks:
            target = valves.get(link.target, link.target)
            # An arrow beside a pipe arches over it.
            is_beside = any({link.source, target} <= {pipe.flow, pipe.source, pipe.target} for pipe in pipes)
            ports = {"tailport": "n", "headport": "p:n"} if is_beside and target in flows else {}
            mark = " ".join(marks.get((link.source, link.target), []))
            graph.edge(link.source, target, mark, color=_SIGN_COLOURS[link.sign], arrowsize=0.7, **ports)
    return graph.svg()


def _touching(pipes: list[Pipe], stocks: list[str]) -> list[Pipe]:
    return [pipe for pipe in pipes if pipe.source in stocks or pipe.target in stocks]


def _network_svg(parts: list[str], pipes: list[Pipe], flow_sizes: Mapping[str, float]) -> str:
    def ends(pipe: Pipe) -> tuple:
        source = pipe.source if pipe.source in parts else _START
        target = pipe.target if pipe.target in parts else _END
        return source, target

    graph = Drawing("LR" if len(parts) <= _MOST_PARTS_IN_A_CLD else "TB", ranksep=0.25)
    for name in parts:
        graph.node(name, part_of(name), **STOCK_BOX)
    main = main_edges({ends(pipe): flow_sizes[pipe.flow] for pipe in pipes}, extra=4)
    for pipe in pipes:
        if ends(pipe) in main:
            graph.symbol(pipe.flow, "valve", plain_number(flow_sizes[pipe.flow]))
            _pipe(graph, pipe, parts, weight=1)
    return graph.svg()


def _pipe(graph: Drawing, pipe: Pipe, stocks: list[str], weight: int) -> None:
    for end in (pipe.source, pipe.target):
        if end not in stocks:
            graph.symbol(end, "cloud")
    style = PIPE | {"weight": weight}
    graph.edge(pipe.source, pipe.flow, arrowhead="none", headport="p", **style)
    graph.edge(pipe.flow, pipe.target, tailport="p", **style)


def _readable(links: pd.DataFrame) -> pd.DataFrame:
    parts = len({split_name(name)[1] for name in links["target"]} - {""})
    if parts <= _MOST_PARTS_IN_A_CLD:
        return links
    ends = {end: links[end].str.replace(r"(?s)\[.*", "[part]", regex=True) for end in ("source", "target")}
    alike = links.assign(**ends).groupby(["source", "target", "sign"], sort=False)
    merged = alike.agg(delay=("delay", "min"), transitive=("transitive", "all"), count=("sign", "size")).reset_index()
    is_common = merged["count"] >= parts / 4
    is_of_a_part = (merged["source"] + merged["target"]).str.contains("]", regex=False)
    return merged[is_common | ~is_of_a_part]


def main_edges(sizes: Mapping[tuple, float], extra: int = _MOST_EXTRA_EDGES) -> list[tuple]:
    """Each node's largest edge in and out, and then the largest of the others."""
    ranked = sorted((pair for pair in sizes if sizes[pair] > 0), key=lambda pair: -sizes[pair])
    largest_out: dict[object, tuple] = {}
    largest_in: dict[object, tuple] = {}
    for pair in ranked:
        source, target = pair
        if source != target:
            largest_out.setdefault(source, pair)
            largest_in.setdefault(target, pair)
    needed = {*largest_out.values(), *largest_in.values()}
    least_size = _LEAST_EDGE_SHARE * max(sizes.values(), default=0)
    others = [pair for pair in ranked if pair not in needed and sizes[pair] >= least_size]
    return [pair for pair in ranked if pair in needed or pair in others[:extra]]

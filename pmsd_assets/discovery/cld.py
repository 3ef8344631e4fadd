"""The causal-loop diagram: signed links from the chosen equations, its loops, and a check of a drawn one."""

from collections import defaultdict
from itertools import islice, pairwise

import networkx as nx
import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.discovery.capacity.queues import QUEUE
from pmsd_assets.discovery.correlation import FISHER_LOST_STEPS
from pmsd_assets.discovery.effects import effects, with_helpers
from pmsd_assets.discovery.relations import identity_sign
from pmsd_assets.equations.equation import Equation, from_table
from pmsd_assets.equations.expression import Ref
from pmsd_assets.equations.history import NOISE, History
from pmsd_assets.equations.substeps import first_substep
from pmsd_assets.forecast.influence import BACKLOG, ON_ARRIVALS, ON_FINISHING, PEOPLE, Influence, acting_on
from pmsd_assets.forecast.yearly import HOLIDAYS_ON, SEASON_OF
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, split_name

# A source with less than this share of the effect on a variable is left out of the picture.
_LEAST_SHARE = 0.01
# People who move the pace by less than this elasticity are left out too.
_LEAST_STRENGTH = 0.05
# The number of loops can grow exponentially, so only this many are listed.
_MOST_LOOPS = 200
# In variables. Longer loops are not sought.
_LONGEST_LOOP = 6
# The standard normal's 95% quantile.
_ONE_SIDED_95 = 1.645
_LINK_COLUMNS = {
    "source": "str",
    "target": "str",
    "sign": "str",
    "delay": "int64",
    "effect": "float64",
    "basis": "str",
    "transitive": "bool",
}
_LOOP_COLUMNS = {"loop": "str", "polarity": "str", "delay": "int64", "variables": "object", "name": "str"}
_CHECK_COLUMNS = {"source": "str", "target": "str", "sign": "str", "verdict": "str", "reason": "str"}


def causal_links(
    equations: pd.DataFrame,
    relations: pd.DataFrame,
    table: pd.DataFrame,
    cohorts: pd.DataFrame | None,
    influences: tuple[Influence, ...],
    study: Study,
) -> pd.DataFrame:
    """The links of the causal-loop diagram, read from the chosen equations.

    Args:
        equations: The table of fitted equations.
        relations: The relation set.
        table: The model table.
        cohorts: The cohorts of cases, if known.
        influences: Those that the model has.
        study: Gives the `model` settings.

    Returns:
        A row per link. `effect` is the target's change, in its own unit, when the source rises by a standard
        deviation; for a flow into or out of a stock it is 1 or -1. `delay` is in steps. `basis` says why the
        link is there: `identity`, `given`, a queue's `structure`, `relation`, a cause that held in `replays`, or only a
        better `free_run`.
    """
    forced = {(link.source, link.target) for link in study.model.force}
    related = {frozenset(pair) for pair in zip(relations["source"], relations["target"], strict=True)}

    def basis_of(source: str, target: str) -> str:
        if identity_sign(source, target):
            return "identity"
        if (source, target) in forced or target in study.model.equations or study.model.file:
            return "given"
        if any(own.cause != PEOPLE and own.name in (source, target) for own in influences):
            return "replays"
        if source not in table or target not in table:
            return "structure"
        if frozenset((source, target)) in related:
            return "relation"
        return "free_run"

    model = first_substep(from_table(equations))
    shown_helpers = [equation.name for equation in model]
    if not study.model.file:
        times_of_year = [name for name in shown_helpers if name.startswith((SEASON_OF, HOLIDAYS_ON))]
        loops_on_pace = [own.name for own in acting_on(ON_FINISHING, influences) if own.closes_a_loop]
        shown_helpers = [*_running_queues(model), *times_of_year, *loops_on_pace]
        if "staff" in {equation.name for equation in model} and _do_people_act(influences):
            shown_helpers.append("staff")
    history = with_helpers(model, History.of(table, cohorts), shown_helpers)
    rows = []
    for target, slopes in effects(model, history).items():
        total_effect = sum(map(abs, slopes.values()))
        for source, by_lag in _by_source(slopes).items():
            is_always_zero = not history.filled(source)[: history.split].any()
            if not study.model.file and (is_always_zero or _is_bookkeeping(source, target, influences)):
                continue
            effect = sum(by_lag.values())
            basis = basis_of(source, target)
            drains_its_stock = (source, target) == (STOCK, FINISHES)
            if (
                basis in ("given", "identity", "replays")
                or drains_its_stock
                or abs(effect) >= _LEAST_SHARE * total_effect
            ):
                strongest = max(by_lag, key=lambda ref: abs(slopes[ref]))
                sign = "+" if effect > 0 else "-"
                rows.append((source, target, sign, strongest.lag, effect, basis, False))
    # The model for the holdout is fed the real arrivals, so only the forecast has the equations of these.
    for own in acting_on(ON_ARRIVALS, influences):
        steady_steps = slice(history.first, history.split)
        deviation_of_cause = own.departures(history)[steady_steps].std()
        mean_arrivals = history.filled(ARRIVALS)[steady_steps].mean()
        effect = own.strength * deviation_of_cause * mean_arrivals
        rows.append((own.series, ARRIVALS, "+" if own.strength > 0 else "-", own.lag, effect, "replays", False))
    links = pd.DataFrame(rows, columns=list(_LINK_COLUMNS)).astype(_LINK_COLUMNS)
    links["transitive"] = transitive_links(links)
    if study.model.remove_transitive_links:
        links = links[~links["transitive"]]
    return links.reset_index(drop=True)


def _is_bookkeeping(source: str, target: str, influences: tuple[Influence, ...]) -> bool:
    """Whether a link only comes from how the pools are started and chained, and is no cause in the process."""
    source_base = split_name(source)[0]
    target_base, scope = split_name(target)
    if target_base == QUEUE and scope.startswith("[organisation="):
        return source_base in (STOCK, "staff", "work_capacity")
    if target_base == "starting_work":
        return source not in (QUEUE + scope, "work_capacity" + scope)
    return (source, target) == ("staff", FINISHES) and not _do_people_act(influences)


def _do_people_act(influences: tuple[Influence, ...]) -> bool:
    return any(own.cause == PEOPLE and own.strength >= _LEAST_STRENGTH for own in influences)


def _by_source(slopes: dict[Ref, float]) -> dict[str, dict[Ref, float]]:
    """The slopes of each source at its lags. Noise is no source."""
    by_source: dict[str, dict[Ref, float]] = defaultdict(dict)
    for ref, slope in slopes.items():
        if not ref.name.startswith(NOISE):
            by_source[ref.name][ref] = slope
    return by_source


def _running_queues(model: list[Equation]) -> list[str]:
    """The variables of the pools that hold a queue. The loops of the others do not run."""
    stocks = (e.name for e in model if e.contents and e.contents.share >= _LEAST_SHARE)
    scopes = [scope for base, scope in map(split_name, stocks) if base == QUEUE]
    names = []
    for scope in scopes:
        names += [QUEUE + scope, "starting_work" + scope, "work_capacity" + scope]
    if names:
        names.append("staff")
    return names


def transitive_links(links: pd.DataFrame) -> pd.Series:
    """Links that a longer path of the same sign already implies, taking the weakest away first.

    The path must end in a link that is at least as strong. Identities and the modeller's links stay.

    Args:
        links: A row per link, with `source`, `target`, `sign`, `effect` and `basis`.

    Returns:
        For each row, whether it is transitive.
    """

    def signed_edges(link: pd.Series) -> list[tuple[tuple[str, int], tuple[str, int]]]:
        # Each variable is two nodes, rising and falling, so that a path carries its sign.
        flips = int(link["sign"] == "-")
        return [((link["source"], side), (link["target"], side ^ flips)) for side in (0, 1)]

    marked = pd.Series(False, links.index)
    graph = nx.DiGraph(edge for _, link in links.iterrows() for edge in signed_edges(link))
    optional = links[~links["basis"].isin(["identity", "given", "replays"]) & (links["source"] != links["target"])]
    for index, link in optional.sort_values("effect", key=abs, kind="stable").iterrows():
        edges = signed_edges(link)
        graph.remove_edges_from(edges)
        # A path that passes through either end once more is a loop, not a chain of causes.
        ends_again = [edges[1][0], edges[1][1]]
        weaker = links[(links["target"] == link["target"]) & (links["effect"].abs() < abs(link["effect"]))]
        hidden = [edge for _, other in weaker.iterrows() for edge in signed_edges(other)]
        marked[index] = nx.has_path(nx.restricted_view(graph, ends_again, hidden), *edges[0])
        if not marked[index]:
            graph.add_edges_from(edges)
    return marked


def feedback_loops(links: pd.DataFrame) -> pd.DataFrame:
    """Loops, shortest first. An even number of negative links reinforces; an odd one balances.

    Args:
        links: The links of `causal_links`.

    Returns:
        A row per loop: its label (R1, B1, ...), its polarity, its summed delay in steps, its variables, and its name.
    """
    graph = nx.from_pandas_edgelist(links, edge_attr=["sign", "delay"], create_using=nx.DiGraph)
    # Numbers as nodes keep the search order the same in every process.
    numbered = nx.convert_node_labels_to_integers(graph, ordering="sorted")
    names = sorted(graph)
    cycles: list[list[int]] = []
    for length in range(1, _LONGEST_LOOP + 1):
        of_length = (cycle for cycle in nx.simple_cycles(numbered, length) if len(cycle) == length)
        cycles += sorted(map(_from_least_node, islice(of_length, _MOST_LOOPS - len(cycles))))
    rows = []
    counts = {"reinforcing": 0, "balancing": 0}
    for cycle in cycles:
        edges = [numbered.edges[pair] for pair in pairwise([*cycle, cycle[0]])]
        negative_links = sum(edge["sign"] == "-" for edge in edges)
        polarity = "balancing" if negative_links % 2 else "reinforcing"
        counts[polarity] += 1
        label = f"{polarity[0].upper()}{counts[polarity]}"
        delay = sum(edge["delay"] for edge in edges)
        variables = [names[node] for node in cycle]
        rows.append((label, polarity, delay, variables, _name_of_loop(variables, polarity)))
    return pd.DataFrame(rows, columns=list(_LOOP_COLUMNS)).astype(_LOOP_COLUMNS)


def _name_of_loop(variables: list[str], polarity: str) -> str:
    """In everyday words; '' for a loop that has none."""
    bases = {split_name(name)[0] for name in variables}
    is_balancing = polarity == "balancing"
    if Influence(BACKLOG, ON_FINISHING).name in bases:
        return "people hurry" if is_balancing else "work clogs"
    if not is_balancing:
        return ""
    if bases == {STOCK, ARRIVALS} and not any(split_name(name)[1] for name in variables):
        return "callers give up"
    if bases == {STOCK, FINISHES}:
        return "cases finish"
    return "the queue is worked off" if bases == {QUEUE, "starting_work"} else ""


def _from_least_node(cycle: list[int]) -> list[int]:
    return min(cycle[start:] + cycle[:start] for start in range(len(cycle)))


def check_drawn_cld(matrix: pd.DataFrame, relations: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Test the modeller's own diagram against the data.

    Args:
        matrix: The correlation matrix.
        relations: The relation set.
        study: Gives `model.drawn_cld` and `relations.min_strength`.

    Returns:
        A row per drawn link, with the `verdict` supported, rejected or no evidence, and its `reason`.
    """
    min_strength = study.relations.min_strength
    rows = []
    for link in study.model.drawn_cld:
        forward = (relations["source"] == link.source) & (relations["target"] == link.target)
        backward = (relations["source"] == link.target) & (relations["target"] == link.source)
        matching = pd.concat([relations[forward], relations[backward & (relations["direction"] == "undecided")]])
        tried = matrix[(matrix["source"] == link.source) & (matrix["target"] == link.target)].dropna()
        if len(matching):
            relation = matching.iloc[0]
            verdict = _verdict_on_sign(link.sign, relation["sign"])
            reason = f"{relation['kind']} relation with sign {relation['sign']} at lag {relation['lag']}"
        elif len(tried) and _largest_plausible(tried) < min_strength:
            verdict = "rejected"
            reason = f"at every lag the correlation is surely below {min_strength}"
        elif (backward & (relations["direction"] == "granger")).any() and len(tried):
            verdict = "rejected"
            reason = "the data show only the opposite direction"
        else:
            verdict = "no evidence"
            reason = "no significant relation, but too few steps to rule one out"
        rows.append((link.source, link.target, link.sign, verdict, reason))
    return pd.DataFrame(rows, columns=list(_CHECK_COLUMNS)).astype(_CHECK_COLUMNS)


def _verdict_on_sign(drawn: str | None, measured: str) -> str:
    if drawn is None or drawn == measured:
        return "supported"
    return "no evidence" if measured == "?" else "rejected"


def _largest_plausible(tried: pd.DataFrame) -> float:
    """The upper end of the one-sided 95% interval of the adjusted correlation, over all lags."""
    fisher_z = np.arctanh(tried["adjusted_pearson"].abs())
    margin = _ONE_SIDED_95 / np.sqrt(tried["steps"] - FISHER_LOST_STEPS)
    return float(np.tanh(fisher_z + margin).max())

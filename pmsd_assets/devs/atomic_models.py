"""From each document's events to its atomic model, and the couplings between those. Times are in hours."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.config.devs_settings import DevsSettings, Document
from pmsd_assets.devs.regions import Regions, find_regions
from pmsd_assets.devs.sharing import governing_events, groups_of, in_turn
from pmsd_assets.devs.time_controller import crisp_time
from pmsd_assets.devs.transitions import TransitionSystem, transition_system

INTERNAL, EXTERNAL, ENDING = "internal", "external", "ending"
_HOUR = pd.Timedelta(hours=1)
_KEYS = ["source", "target", "activity", "input"]
# Durations below this are all alike.
_INSTANT_HOURS = 1 / 60


@dataclass(frozen=True)
class Mined:
    """Every table has the column `document`. `histories` counts runs of transitions, by their numbers.

    `steps` has the events of each `group` of documents that share cases, by case and start.
    """

    system: pd.DataFrame
    regions: pd.DataFrame
    states: pd.DataFrame
    transitions: pd.DataFrame
    histories: pd.DataFrame
    steps: pd.DataFrame


def possibility(forward: float, backward: float, is_loop: bool = False) -> float:
    """The dependency method (equation 4.8)."""
    return forward / (forward + 1) if is_loop else abs(forward - backward) / (forward + backward + 1)


def mine(events: pd.DataFrame, values: pd.DataFrame, settings: DevsSettings) -> Mined:
    """Mine an atomic Fuzzy-DEVS model for each document.

    The method is D2FD, from Wang's thesis "An Integrative Process Mining Approach to Mine Discrete Event
    Simulation Model from Event Data".

    Args:
        events: The events of `documents.read_documents`.
        values: Its values, which say which activities are private and what their inputs are.
        settings: The documents, in order, and the approximation.

    Returns:
        The transition systems, their regions, and the models' states, transitions, histories and steps.
    """
    groups, parts = events["document"].map(groups_of(events, settings)), list[list[pd.DataFrame]]()
    ordered = {name: in_turn(own, settings.stage) for name, own in events.assign(group=groups).groupby("group")}
    for number, document in enumerate(settings.documents):
        group = ordered[groups[events["document"] == document.name].iloc[0]]
        private = values[(values["document"] == document.name) & values["is_activity"] & values["is_private"]]
        kept = _reduced(group[group["document"] == document.name], settings.approximation.reduction_rate)
        inputs = kept["activity"].map(dict(zip(private["value"], private["input"], strict=True))).astype("str")
        kept = kept.assign(is_first=kept["case"] != kept["case"].shift(), private_input=inputs)
        first_state = sum(len(part[2]) for part in parts)
        parts.append(_atomic(kept, group, document, settings, first_state, f"devs.documents.{number}"))
        for table in parts[-1]:
            table.insert(0, "document", pd.Series(document.name, table.index, dtype="str"))
    *tables, steps = zip(*parts, strict=True)
    joined = [pd.concat(own, ignore_index=True) for own in tables] + [_in_order(pd.concat(steps), ordered)]
    return Mined(*joined)


def couplings(model: Mined, settings: DevsSettings) -> pd.DataFrame:
    """The fuzzy couplings between the atomic models, and with the outside.

    Args:
        model: The mined models.
        settings: Gives the outside inputs.

    Returns:
        A row per kind, state, value and receiver. Its `membership`, from 0 to 1, holds in that one state, and
        is 0 in all others.
    """
    transitions, rows = model.transitions, []
    leaving = transitions[transitions["kind"] != EXTERNAL].groupby("source")["possibility"].max()
    # A state that only other documents' events lead out of sends with the possibility of being entered.
    leaving = leaving.combine_first(transitions.groupby("target")["possibility"].max())
    inputs = transitions[transitions["kind"] == EXTERNAL]
    for state in model.states[model.states["state"].isin(leaving.index)].itertuples():
        for value in state.outputs:
            receivers = inputs.loc[
                (inputs["input"] == value) & (inputs["document"] != state.document), "document"
            ].unique()
            for kind, receiver in (("external_output", None), *(("internal", name) for name in receivers)):
                rows.append((kind, state.document, state.state, value, receiver, leaving[state.state]))
    from_outside = inputs[inputs["input"].isin([outside.value for outside in settings.inputs])]
    for (name, state, value), best in (
        from_outside.groupby(["document", "source", "input"])["possibility"].max().items()
    ):
        rows.append(("external_input", None, state, value, name, best))
    types = dict.fromkeys(("kind", "sender", "state", "value", "receiver"), "str") | {"membership": "float64"}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _reduced(events: pd.DataFrame, rate: float) -> pd.DataFrame:
    if not rate:
        return events
    variants = events.groupby("case")["activity"].agg("\0".join)
    ranked = pd.DataFrame({"cases": variants.map(variants.value_counts()), "variant": variants})
    ranked = ranked.sort_values(["cases", "variant"], ascending=False, kind="stable")
    return events[events["case"].isin(ranked.index[: max(1, round((1 - rate) * len(ranked)))])]


def _in_order(steps: pd.DataFrame, ordered: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The steps of the cases that no document left out. Their index is their place in the group's order."""
    parts = []
    for name, own in steps.groupby("group", sort=False):
        left_out = ordered[name]["case"].drop(own.index).unique()
        parts.append(own[~own["case"].isin(left_out)].sort_index())
    return pd.concat(parts, ignore_index=True)


def _atomic(
    events: pd.DataFrame,
    group: pd.DataFrame,
    document: Document,
    settings: DevsSettings,
    first_state: int,
    place: str,
) -> list[pd.DataFrame]:
    system = transition_system(events, document.states or settings.states, settings.max_states, place)
    regions = find_regions(list(system.frequencies), len(system.states), settings.group_size, place)
    hours = events["stage"].groupby(system.target).mean()
    classes = _split_by_duration(regions.classes, hours, settings.similar_duration)
    names = np.empty(len(system.states), object)
    for number, members in enumerate(classes):
        names[members] = f"S{first_state + number}"
    remaining = (events["end"].groupby(events["case"]).transform("max") - events["end"]) / _HOUR
    events = events.assign(source=names[system.source], target=names[system.target], remaining=remaining)
    governing = governing_events(events, group)
    is_free = events["private_input"].isna() & ~events["activity"].isin(document.public)
    events = events.assign(
        input=governing["input"].where(is_free, events["private_input"]), sent=governing["sent"].where(is_free)
    )
    transitions, others = _transitions(events, settings), group.loc[group["document"] != document.name, "activity"]
    numbers = events[_KEYS].merge(transitions, how="left", on=_KEYS)["transition"].fillna(-1).to_numpy("int64")
    events = events.assign(
        transition=numbers, awaits=events["private_input"].mask(lambda own: own.isin(others.unique()))
    )
    by_name = {names[own[0]]: list(map(system.name, own)) for own in classes}
    steps = events[["group", "case", "transition", "target", "activity", "awaits", "stage", "work", "overlap"]]
    return [
        *_system_tables(system, regions, names),
        _states(events, transitions, by_name, settings, is_shared=len(others) > 0),
        transitions,
        _histories(events, transitions, settings.prediction.depth),
        steps.rename(columns={"stage": "stage_hours", "work": "work_hours"}),
    ]


def _split_by_duration(classes: list[list[int]], hours: pd.Series, factor: float) -> list[list[int]]:
    parts: list[list[int]] = []
    for members in classes:
        least = -1.0
        for state in sorted(members, key=lambda state: hours.get(state, 0)):
            if (own := max(hours.get(state, 0), _INSTANT_HOURS)) > factor * least:
                least = own
                parts.append([])
            parts[-1].append(state)
    return sorted(map(sorted, parts))


def _transitions(events: pd.DataFrame, settings: DevsSettings) -> pd.DataFrame:
    """`chance` is the share of the times that a state is left this way, or that an input there leads to it."""
    table = events.groupby(_KEYS, dropna=False).agg(
        frequency=("work", "size"), work_hours=("work", "mean"), sent=("sent", "first")
    )
    table = table.reset_index()
    table["kind"] = np.where(table["input"].isna(), INTERNAL, EXTERNAL)
    between = events.groupby(["source", "target"]).size()
    forward = table.groupby(["source", "target", "kind"])["frequency"].transform("sum")
    table["possibility"] = [
        possibility(count, between.get((target, source), 0), source == target)
        for source, target, count in zip(table["source"], table["target"], forward, strict=True)
    ]
    ends = events.loc[events["is_first"].shift(-1, fill_value=True), "target"].value_counts()
    # With the thesis's stages, a state that nothing follows is passive and sends nothing.
    ends = ends[ends.index.isin(table.loc[table["kind"] == INTERNAL, "source"])] if settings.stage == "work" else ends
    endings = {
        "source": ends.index,
        "kind": ENDING,
        "frequency": ends.to_numpy(),
        "possibility": (ends / (ends + 1)).to_numpy(),
    }
    table = pd.concat([table, pd.DataFrame(endings)], ignore_index=True)
    left, received = (table.groupby(keys)["frequency"].transform("sum") for keys in (["source"], ["source", "input"]))
    table["chance"] = table["frequency"] / table["sent"].fillna(received).fillna(left)
    table = table[table["possibility"] >= settings.approximation.threshold]
    table = table.sort_values(
        ["source", "target"], key=lambda names: names.str[1:].astype(float), kind="stable", ignore_index=True
    )
    columns = ["source", "target", "kind", "activity", "input", "frequency", "possibility", "chance", "work_hours"]
    return table[columns].astype(dict.fromkeys(columns[:5], "str")).rename_axis("transition").reset_index()


def _states(
    events: pd.DataFrame,
    transitions: pd.DataFrame,
    members: dict[str, list[str]],
    settings: DevsSettings,
    is_shared: bool,
) -> pd.DataFrame:
    """Equation 4.4: the time advance is 0 at the start, and infinite where no internal transition follows."""
    rows, active, entered = (
        [],
        set(transitions.loc[transitions["kind"] != EXTERNAL, "source"]),
        dict(list(events.groupby("target"))),
    )
    for state, own in members.items():
        seen = entered.get(state, events[:0])
        crisp = crisp_time(seen["stage"], seen["remaining"], settings.time_controller).time if len(seen) else 0.0
        outputs = (
            sorted(set(seen.loc[seen["private_input"].isna(), "activity"])) if state in active or is_shared else []
        )
        times = crisp if state in active else np.inf, crisp, seen["stage"].mean(), seen["stage"].median()
        rows.append((state, own, sorted(set(seen["activity"])), outputs, *times))
    columns = ["state", "members", "activities", "outputs", "time_advance", "stage_hours", "mean_hours", "median_hours"]
    return pd.DataFrame(rows, columns=columns)


def _histories(events: pd.DataFrame, transitions: pd.DataFrame, depth: int) -> pd.DataFrame:
    ending = transitions[transitions["kind"] == ENDING].set_index("source")["transition"].to_dict()
    paths: list[list[int]] = []
    for is_first, number in zip(events["is_first"].tolist(), events["transition"].tolist(), strict=True):
        paths += [[]] if is_first else []
        paths[-1].append(number)
    lasts = events.loc[events["is_first"].shift(-1, fill_value=True), "target"]
    counts: Counter[tuple[int, ...]] = Counter()
    for path, cases in Counter((*path, ending.get(last, -1)) for path, last in zip(paths, lasts, strict=True)).items():
        for run in (
            path[first : first + size] for size in range(2, depth + 2) for first in range(len(path) - size + 1)
        ):
            counts[run] += cases * (-1 not in run)
    rows = [(np.array(run), count) for run, count in sorted(counts.items()) if count]
    return pd.DataFrame(rows, columns=["transitions", "frequency"]).astype({"frequency": "int64"})


def _system_tables(system: TransitionSystem, regions: Regions, names: np.ndarray) -> list[pd.DataFrame]:
    edges = [
        (
            system.name(source),
            activity,
            system.name(target),
            count,
            regions.labels[source, activity, target],
            names[source],
            names[target],
        )
        for (source, activity, target), count in system.frequencies.items()
    ]
    columns = ["source", "activity", "target", "frequency", "label", "source_state", "target_state"]
    members = [(number, system.name(state)) for number, region in enumerate(regions.minimal, 1) for state in region]
    return [
        pd.DataFrame(edges, columns=columns),
        pd.DataFrame(members, columns=["region", "member"]).astype({"region": "int64", "member": "str"}),
    ]

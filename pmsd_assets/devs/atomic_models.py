"""From each document's events to its atomic model, and the couplings between those. Times are in hours."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.config.devs_settings import DevsSettings, Document
from pmsd_assets.devs.regions import Regions, find_regions
from pmsd_assets.devs.sharing import governing_events, groups_of, in_turn
from pmsd_assets.devs.time_controller import crisp_time
from pmsd_assets.devs.transitions import TransitionSystem, transition_system

# The kinds of transition: one that a state makes by itself, one that an input brings about, and a case's end.
INTERNAL = "internal"
EXTERNAL = "external"
ENDING = "ending"
# Stands for the number of a transition that the model lacks, as the approximation dropped it.
_DROPPED = -1
_HOUR = pd.Timedelta(hours=1)
# Events that agree in these are one transition.
_KEYS = ["source", "target", "activity", "input"]
# Durations below this are all alike.
_INSTANT_HOURS = 1 / 60


@dataclass(frozen=True)
class Mined:
    """The atomic models of all documents. Every table has the column `document`.

    Attributes:
        system: The edges of each transition system.
        regions: The members of its minimal regions.
        states: The models' states, each of which merges some of the system's.
        transitions: The transitions between those, numbered within each document.
        histories: How often each run of transitions was seen, by their numbers.
        steps: The events of each `group` of documents that share cases, by case and start.
    """

    system: pd.DataFrame
    regions: pd.DataFrame
    states: pd.DataFrame
    transitions: pd.DataFrame
    histories: pd.DataFrame
    steps: pd.DataFrame


class _Atomic(NamedTuple):
    """One document's part of each table of `Mined`."""

    system: pd.DataFrame
    regions: pd.DataFrame
    states: pd.DataFrame
    transitions: pd.DataFrame
    histories: pd.DataFrame
    steps: pd.DataFrame


def possibility(forward: float, backward: float, is_loop: bool = False) -> float:
    """The dependency method (equation 4.8): 9 times forward and 2 times back give 7/12.

    Args:
        forward: How often cases went from the source to the target.
        backward: How often they went the other way.
        is_loop: Whether the source is the target.
    """
    if is_loop:
        return forward / (forward + 1)
    return abs(forward - backward) / (forward + backward + 1)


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
    groups = groups_of(events, settings)
    events = events.assign(group=events["document"].map(groups))
    ordered = {name: in_turn(own, settings.stage) for name, own in events.groupby("group")}
    parts: list[_Atomic] = []
    for number, document in enumerate(settings.documents):
        group = ordered[groups[document.name]]
        own = _document_events(group, document.name, values, settings.approximation.reduction_rate)
        # States are numbered through all documents.
        first_state = sum(len(part.states) for part in parts)
        atomic = _atomic(own, group, document, settings, first_state, f"devs.documents.{number}")
        for table in atomic:
            table.insert(0, "document", pd.Series(document.name, table.index, dtype="str"))
        parts.append(atomic)
    return Mined(
        system=pd.concat([part.system for part in parts], ignore_index=True),
        regions=pd.concat([part.regions for part in parts], ignore_index=True),
        states=pd.concat([part.states for part in parts], ignore_index=True),
        transitions=pd.concat([part.transitions for part in parts], ignore_index=True),
        histories=pd.concat([part.histories for part in parts], ignore_index=True),
        steps=_in_order(pd.concat([part.steps for part in parts]), ordered),
    )


def couplings(model: Mined, settings: DevsSettings) -> pd.DataFrame:
    """The fuzzy couplings between the atomic models, and with the outside.

    Args:
        model: The mined models.
        settings: Gives the outside inputs.

    Returns:
        A row per kind, state, value and receiver. Its `membership`, from 0 to 1, holds in that one state, and
        is 0 in all others.
    """
    transitions = model.transitions
    is_external = transitions["kind"] == EXTERNAL
    inputs = transitions[is_external]
    leaving = transitions[~is_external].groupby("source")["possibility"].max()
    entering = transitions.groupby("target")["possibility"].max()
    # A state that only other documents' events lead out of sends with the possibility of being entered.
    sending = leaving.combine_first(entering)

    rows: list[tuple] = []
    for state in model.states[model.states["state"].isin(sending.index)].itertuples():
        membership = sending[state.state]
        of_others = inputs[inputs["document"] != state.document]
        for value in state.outputs:
            rows.append(("external_output", state.document, state.state, value, None, membership))
            for receiver in of_others.loc[of_others["input"] == value, "document"].unique():
                rows.append(("internal", state.document, state.state, value, receiver, membership))

    from_outside = inputs[inputs["input"].isin([outside.value for outside in settings.inputs])]
    receiving = from_outside.groupby(["document", "source", "input"])["possibility"].max()
    for (receiver, state, value), membership in receiving.items():
        rows.append(("external_input", None, state, value, receiver, membership))
    types = dict.fromkeys(("kind", "sender", "state", "value", "receiver"), "str") | {"membership": "float64"}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _document_events(group: pd.DataFrame, document: str, values: pd.DataFrame, reduction_rate: float) -> pd.DataFrame:
    """The events to mine, with `is_first` in a case, and the `private_input` that a private activity needs."""
    events = _reduced(group[group["document"] == document], reduction_rate)
    private = values[(values["document"] == document) & values["is_activity"] & values["is_private"]]
    input_of_activity = dict(zip(private["value"], private["input"], strict=True))
    return events.assign(
        is_first=events["case"] != events["case"].shift(),
        private_input=events["activity"].map(input_of_activity).astype("str"),
    )


def _reduced(events: pd.DataFrame, rate: float) -> pd.DataFrame:
    """Without this share of the cases: those of the rarest variants."""
    if not rate:
        return events
    variants = events.groupby("case")["activity"].agg("\0".join)
    ranked = pd.DataFrame({"cases": variants.map(variants.value_counts()), "variant": variants})
    ranked = ranked.sort_values(["cases", "variant"], ascending=False, kind="stable")
    kept = max(1, round((1 - rate) * len(ranked)))
    return events[events["case"].isin(ranked.index[:kept])]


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
) -> _Atomic:
    system = transition_system(events, document.states or settings.states, settings.max_states, place)
    regions = find_regions(list(system.frequencies), len(system.states), settings.group_size, place)
    hours = events["stage"].groupby(system.target).mean()
    classes = _split_by_duration(regions.classes, hours, settings.similar_duration)
    # Each class of the system's states becomes one state of the model.
    names = np.empty(len(system.states), object)
    members_by_name = {}
    for number, members in enumerate(classes, first_state):
        names[members] = f"S{number}"
        members_by_name[f"S{number}"] = [system.name(member) for member in members]
    case_ends = events["end"].groupby(events["case"]).transform("max")
    remaining = (case_ends - events["end"]) / _HOUR
    events = events.assign(source=names[system.source], target=names[system.target], remaining=remaining)
    events = _with_inputs(events, group, document)

    transitions = _transitions(events, settings)
    numbers = events[_KEYS].merge(transitions, how="left", on=_KEYS)["transition"]
    others_activities = group.loc[group["document"] != document.name, "activity"].unique()
    # What a document of the same group sends lies in the case's own steps, so it is not awaited.
    awaits = events["private_input"].mask(events["private_input"].isin(others_activities))
    events = events.assign(transition=numbers.fillna(_DROPPED).to_numpy("int64"), awaits=awaits)
    steps = events[["group", "case", "transition", "target", "activity", "awaits", "stage", "work", "overlap"]]
    return _Atomic(
        system=_system_table(system, regions, names),
        regions=_region_table(system, regions),
        states=_states(events, transitions, members_by_name, settings, is_shared=len(others_activities) > 0),
        transitions=transitions,
        histories=_histories(events, transitions, settings.prediction.depth),
        steps=steps.rename(columns={"stage": "stage_hours", "work": "work_hours"}),
    )


def _with_inputs(events: pd.DataFrame, group: pd.DataFrame, document: Document) -> pd.DataFrame:
    """With the `input` that brings each event about, if any; and for a governing event, how often it was `sent`."""
    governing = governing_events(events, group)
    is_free = events["private_input"].isna() & ~events["activity"].isin(document.public)
    inputs = governing["input"].where(is_free, events["private_input"])
    return events.assign(input=inputs, sent=governing["sent"].where(is_free))


def _split_by_duration(classes: list[list[int]], hours: pd.Series, factor: float) -> list[list[int]]:
    """So that no state of a class lasts more than `factor` times as long as its shortest."""
    parts: list[list[int]] = []
    for members in classes:
        shortest = -1.0
        for state in sorted(members, key=lambda state: hours.get(state, 0)):
            duration = max(hours.get(state, 0), _INSTANT_HOURS)
            if duration > factor * shortest:
                shortest = duration
                parts.append([])
            parts[-1].append(state)
    return sorted(sorted(part) for part in parts)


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
    table = pd.concat([table, _endings(events, table, settings.stage)], ignore_index=True)

    times_left = table.groupby(["source"])["frequency"].transform("sum")
    times_received = table.groupby(["source", "input"])["frequency"].transform("sum")
    occasions = table["sent"].fillna(times_received).fillna(times_left)
    table["chance"] = table["frequency"] / occasions
    table = table[table["possibility"] >= settings.approximation.threshold]
    table = table.sort_values(["source", "target"], key=_state_numbers, kind="stable", ignore_index=True)
    texts = ["source", "target", "kind", "activity", "input"]
    table = table[[*texts, "frequency", "possibility", "chance", "work_hours"]].astype(dict.fromkeys(texts, "str"))
    return table.rename_axis("transition").reset_index()


def _state_numbers(names: pd.Series) -> pd.Series:
    """So that S2 comes before S10."""
    return names.str[1:].astype(float)


def _last_states(events: pd.DataFrame) -> pd.Series:
    """The state in which each case ends."""
    is_last = events["is_first"].shift(-1, fill_value=True)
    return events.loc[is_last, "target"]


def _endings(events: pd.DataFrame, transitions: pd.DataFrame, stage: str) -> pd.DataFrame:
    """A transition out of each state in which cases end."""
    ends = _last_states(events).value_counts()
    if stage == "work":
        # With the thesis's stages, a state that nothing follows is passive and sends nothing.
        active = transitions.loc[transitions["kind"] == INTERNAL, "source"]
        ends = ends[ends.index.isin(active)]
    columns = {
        "source": ends.index,
        "kind": ENDING,
        "frequency": ends.to_numpy(),
        "possibility": (ends / (ends + 1)).to_numpy(),
    }
    return pd.DataFrame(columns)


def _states(
    events: pd.DataFrame,
    transitions: pd.DataFrame,
    members: dict[str, list[str]],
    settings: DevsSettings,
    is_shared: bool,
) -> pd.DataFrame:
    """Equation 4.4: the time advance is 0 at the start, and infinite where no internal transition follows."""
    active = set(transitions.loc[transitions["kind"] != EXTERNAL, "source"])
    events_by_target = dict(list(events.groupby("target")))
    rows = []
    for state, own_members in members.items():
        entering = events_by_target.get(state, events[:0])
        hours = 0.0
        if len(entering):
            hours = crisp_time(entering["stage"], entering["remaining"], settings.time_controller).time
        outputs = []
        if state in active or is_shared:
            public = entering[entering["private_input"].isna()]
            outputs = sorted(set(public["activity"]))
        row = {
            "state": state,
            "members": own_members,
            "activities": sorted(set(entering["activity"])),
            "outputs": outputs,
            "time_advance": hours if state in active else np.inf,
            "stage_hours": hours,
            "mean_hours": entering["stage"].mean(),
            "median_hours": entering["stage"].median(),
        }
        rows.append(row)
    return pd.DataFrame(rows)


def _histories(events: pd.DataFrame, transitions: pd.DataFrame, depth: int) -> pd.DataFrame:
    """How often each transition came after each run of up to `depth` others."""
    counts: Counter[tuple[int, ...]] = Counter()
    for path, cases in _path_counts(events, transitions).items():
        for size in range(2, depth + 2):
            for first in range(len(path) - size + 1):
                run = path[first : first + size]
                if _DROPPED not in run:
                    counts[run] += cases
    rows = [(np.array(run), count) for run, count in sorted(counts.items())]
    return pd.DataFrame(rows, columns=["transitions", "frequency"]).astype({"frequency": "int64"})


def _path_counts(events: pd.DataFrame, transitions: pd.DataFrame) -> Counter[tuple[int, ...]]:
    """How many cases took each sequence of transitions, with its ending."""
    endings = transitions[transitions["kind"] == ENDING]
    ending_of_state = endings.set_index("source")["transition"].to_dict()
    paths: list[list[int]] = []
    for is_first, number in zip(events["is_first"].tolist(), events["transition"].tolist(), strict=True):
        if is_first:
            paths.append([])
        paths[-1].append(number)
    for path, last_state in zip(paths, _last_states(events), strict=True):
        path.append(ending_of_state.get(last_state, _DROPPED))
    return Counter(map(tuple, paths))


def _system_table(system: TransitionSystem, regions: Regions, names: np.ndarray) -> pd.DataFrame:
    rows = []
    for edge, frequency in system.frequencies.items():
        source, activity, target = edge
        row = {
            "source": system.name(source),
            "activity": activity,
            "target": system.name(target),
            "frequency": frequency,
            "label": regions.labels[edge],
            "source_state": names[source],
            "target_state": names[target],
        }
        rows.append(row)
    return pd.DataFrame(rows)


def _region_table(system: TransitionSystem, regions: Regions) -> pd.DataFrame:
    rows = []
    for number, region in enumerate(regions.minimal, 1):
        rows += [(number, system.name(state)) for state in region]
    return pd.DataFrame(rows, columns=["region", "member"]).astype({"region": "int64", "member": "str"})

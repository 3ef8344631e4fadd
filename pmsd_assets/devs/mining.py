"""From each document's events to its atomic model, and the couplings between those. Times are in hours."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.config.devs import DevsSettings, Document
from pmsd_assets.devs.regions import Regions, find_regions
from pmsd_assets.devs.time_controller import crisp_time
from pmsd_assets.devs.transitions import TransitionSystem, transition_system

INTERNAL, EXTERNAL, ENDING = "internal", "external", "ending"
_HOUR = pd.Timedelta(hours=1)
# A document is started by earlier ones if this share of its cases begins after an event of theirs.
_STARTED_SHARE = 0.9
# Durations below this are all alike.
_INSTANT_HOURS = 1 / 60


@dataclass(frozen=True)
class Mined:
    """Every table has the column `document`. `histories` counts runs of transitions, by their numbers."""

    system: pd.DataFrame
    regions: pd.DataFrame
    states: pd.DataFrame
    transitions: pd.DataFrame
    histories: pd.DataFrame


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
        The transition systems, their regions, and the models' states, transitions and histories.
    """
    parts, earlier = list[list[pd.DataFrame]](), events[:0]
    for number, document in enumerate(settings.documents):
        own = events[events["document"] == document.name].sort_values(["case", "start", "end"], kind="stable")
        private = values[(values["document"] == document.name) & values["is_activity"] & values["is_private"]]
        kept = _reduced(own, settings.approximation.reduction_rate).reset_index(drop=True)
        kept = _with_inputs(kept, dict(zip(private["value"], private["input"], strict=True)), earlier, document)
        first_state = sum(len(part[2]) for part in parts)
        parts.append(_atomic(kept, earlier, document, settings, first_state, f"devs.documents.{number}"))
        for table in parts[-1]:
            table.insert(0, "document", pd.Series(document.name, table.index, dtype="str"))
        earlier = pd.concat([earlier, own])
    return Mined(*(pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True)))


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
    inputs = transitions[transitions["kind"] == EXTERNAL]
    for state in model.states[np.isfinite(model.states["time_advance"])].itertuples():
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


def _with_inputs(
    events: pd.DataFrame, private: dict[str, str], earlier: pd.DataFrame, document: Document
) -> pd.DataFrame:
    """Add each event's `input`, if it needs one, and `since`: when the event before it ended.

    Where documents share their cases, a first event's input is the earlier document's event that mostly precedes it.
    """
    is_first = events["case"] != events["case"].shift()
    since = events["end"].groupby(events["case"]).cummax().shift().mask(is_first, events["start"])
    events = events.assign(
        is_first=is_first, since=since, input=events["activity"].map(private).astype("str"), started=False
    )
    before = earlier.sort_values("end", kind="stable")[["case", "end", "activity"]].set_axis(
        ["case", "at", "trigger"], axis="columns"
    )
    firsts = events.loc[is_first, ["case", "start", "activity"]].sort_values("start", kind="stable")
    found = pd.merge_asof(firsts, before, left_on="start", right_on="at", by="case").set_axis(firsts.index)
    if found["trigger"].notna().mean() < _STARTED_SHARE:
        return events
    usual = found.dropna().groupby("activity")["trigger"].agg(lambda own: own.mode().iloc[0])
    trigger = found["activity"].map(usual).fillna(found["trigger"].mode().iloc[0])
    trigger = trigger[~found["activity"].isin([*private, *document.public])]
    events.loc[trigger.index, "input"], events.loc[trigger.index, "started"] = trigger, True
    events.loc[trigger.index, "since"] = found["at"].fillna(found["start"])
    return events


def _atomic(
    events: pd.DataFrame,
    earlier: pd.DataFrame,
    document: Document,
    settings: DevsSettings,
    first_state: int,
    place: str,
) -> list[pd.DataFrame]:
    system = transition_system(events, document.states or settings.states, settings.max_states, place)
    regions = find_regions(list(system.frequencies), len(system.states), settings.group_size, place)
    work = (events["end"] - events["start"]) / _HOUR
    stage = work if settings.stage == "work" else ((events["end"] - events["since"]) / _HOUR).clip(lower=0)
    classes = _split_by_duration(regions.classes, stage.groupby(system.target).mean(), settings.similar_duration)
    names = np.empty(len(system.states), object)
    for number, members in enumerate(classes):
        names[members] = f"S{first_state + number}"
    remaining = (events["end"].groupby(events["case"]).transform("max") - events["end"]) / _HOUR
    events = events.assign(
        source=names[system.source], target=names[system.target], work=work, stage=stage, remaining=remaining
    )
    transitions = _transitions(events, earlier, settings)
    states = _states(events, transitions, {names[own[0]]: list(map(system.name, own)) for own in classes}, settings)
    return [
        *_system_tables(system, regions, names),
        states,
        transitions,
        _histories(events, transitions, settings.prediction.depth),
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


def _transitions(events: pd.DataFrame, earlier: pd.DataFrame, settings: DevsSettings) -> pd.DataFrame:
    """`chance` is the share of the times that a state is left this way; for a start, that its input leads to it."""
    keys = ["source", "target", "activity", "input", "started"]
    table = (
        events.groupby(keys, dropna=False).agg(frequency=("work", "size"), work_hours=("work", "mean")).reset_index()
    )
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
    table = pd.concat([table, pd.DataFrame(endings).assign(started=False)], ignore_index=True)
    table["chance"] = table["frequency"] / table.groupby("source")["frequency"].transform("sum")
    _set_start_chances(table, earlier)
    table = table[table["possibility"] >= settings.approximation.threshold]
    table = table.sort_values(
        ["source", "target"], key=lambda names: names.str[1:].astype(float), kind="stable", ignore_index=True
    )
    columns = ["source", "target", "kind", "activity", "input", "frequency", "possibility", "chance", "work_hours"]
    return table[columns].astype(dict.fromkeys(columns[:5], "str")).rename_axis("transition").reset_index()


def _set_start_chances(table: pd.DataFrame, earlier: pd.DataFrame) -> None:
    """Of the cases that see an input, those that an input with more cases started before do not count."""
    external = table["kind"] == EXTERNAL
    table.loc[external, "chance"] = table["frequency"] / table.groupby(["source", "input"])["frequency"].transform(
        "sum"
    )
    sent = earlier.drop_duplicates(["case", "activity"])["activity"].value_counts()
    left = 1.0
    for value in (value for value in sent.index if value in set(table.loc[table["started"], "input"])):
        own = table["started"] & (table["input"] == value)
        share = min(table.loc[own, "frequency"].sum() / max(left * sent[value], 1), 1)
        table.loc[own, "chance"] *= share
        left *= 1 - share


def _states(
    events: pd.DataFrame, transitions: pd.DataFrame, members: dict[str, list[str]], settings: DevsSettings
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
        outputs = sorted(set(seen.loc[seen["input"].isna() | seen["started"], "activity"])) if state in active else []
        times = crisp if state in active else np.inf, crisp, seen["stage"].mean(), seen["stage"].median()
        rows.append((state, own, sorted(set(seen["activity"])), outputs, *times))
    columns = ["state", "members", "activities", "outputs", "time_advance", "stage_hours", "mean_hours", "median_hours"]
    return pd.DataFrame(rows, columns=columns)


def _histories(events: pd.DataFrame, transitions: pd.DataFrame, depth: int) -> pd.DataFrame:
    number = {(t.source, t.target, t.activity): t.transition for t in transitions.itertuples()}
    ending = transitions[transitions["kind"] == ENDING].set_index("source")["transition"].to_dict()
    paths: list[list[int]] = []
    for is_first, *key in zip(*(events[c].tolist() for c in ("is_first", "source", "target", "activity")), strict=True):
        paths += [[]] if is_first else []
        paths[-1].append(number.get(tuple(key), -1))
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

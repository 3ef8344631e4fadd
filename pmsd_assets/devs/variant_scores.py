"""The model, its approximation and its predictive variants, each against the real log."""

import math
from collections.abc import Callable, Collection
from functools import partial

import pandas as pd

from pmsd_assets.config.devs_settings import MEMORY_EFFECTS, Approximation, DevsSettings
from pmsd_assets.des import distances
from pmsd_assets.devs.atomic_models import ENDING, Mined, mine
from pmsd_assets.devs.coupled_run import Sampler, mainstream
from pmsd_assets.devs.mainstream import following
from pmsd_assets.devs.sharing import groups_of

# The name for all documents as one log.
TOGETHER = "(all)"
# The share of the cases, the latest, that the second model is mined without.
_HELD_OUT = 0.25
# A small log's starts are used this often, so that chance in the sample adds little to the cycle times' distance.
_MOST_ROUNDS = 4
# The measures that are taken on the held-out cases too.
_COMPARED = ("3-gram", "cycle_time")
_TEST = "test"
_TRAINING = "training"
# By name: the model, and the condition of its memory.
Variants = dict[str, tuple[Mined, str | None]]


def _backlog_wape(real: pd.DataFrame, other: pd.DataFrame) -> float:
    arrivals = other["start"].groupby(other["case"]).transform("min")
    within = other[arrivals >= real["start"].min().normalize()]
    if within.empty:
        return float("nan")
    return distances.sd_log_comparison(real, within).loc["cases_in_process", "distance"]


_MEASURES: dict[str, Callable[[pd.DataFrame, pd.DataFrame], float]] = {
    "2-gram": partial(distances.ngram_distance, n=2),
    "3-gram": partial(distances.ngram_distance, n=3),
    "cycle_time": distances.cycle_time_distance,
    "time_of_day": distances.time_of_day_distance,
    "arrivals": distances.arrival_distance,
    "backlog_wape": _backlog_wape,
}


def case_starts(events: pd.DataFrame, settings: DevsSettings) -> pd.Series:
    """The starts of real cases, for the sampled cases to take. A small log is used again.

    Args:
        events: The documents' events.
        settings: Gives the number of cases and the seed.

    Returns:
        That many times, shuffled, and indexed by the real case's name.
    """
    starts = _shuffled_starts(events, settings)
    rounds = math.ceil(settings.cases / len(starts))
    return pd.concat([starts] * rounds).head(settings.cases)


def validation(events: pd.DataFrame, values: pd.DataFrame, model: Mined, settings: DevsSettings) -> pd.DataFrame:
    """Compare the model and its variants with the cases that they were mined from, and with held-out ones.

    Args:
        events: The documents' events.
        values: Their values, to mine the model again without its approximation.
        model: The mined models.
        settings: The study's `devs` section.

    Returns:
        A row per variant and document: its size, its mainstream, how far real cases follow that, and the
        distances of its sampled log from the real one. `held_out_*` are those of a model that was mined without
        the latest cases from these, and `training_*` those of the earlier cases themselves.
    """
    groups = groups_of(events, settings)
    documents = list(groups)
    some_share_cases = len(set(groups.values())) < len(groups)
    if some_share_cases:
        documents.append(TOGETHER)
    variants = _variants(events, values, model, settings)
    logs = _sampled(variants, events, settings)
    held_out = _held_out(events, values, groups, settings)
    real = _shuffled(events, settings)
    traces = {document: distances.trace_counts(_of(events, document)) for document in documents}

    def from_the_held_out(log: str, document: str, prefix: str) -> dict[str, float]:
        found = _distances(held_out[_TEST], held_out[log], document, groups, _COMPARED) if held_out else {}
        return {f"{prefix}_{measure}": found.get(measure, float("nan")) for measure in _COMPARED}

    of_training = {document: from_the_held_out(_TRAINING, document, "training") for document in documents}
    rows = []
    for name, (variant, condition) in variants.items():
        path = mainstream(variant, settings, condition)
        for document in documents:
            activities = _of(path, document)["activity"].dropna().tolist()
            transitions = _of(variant.transitions, document)
            real_traces = traces[document]
            row = {
                "model": name,
                "document": document,
                "states": len(_of(variant.states, document)),
                "transitions": int((transitions["kind"] != ENDING).sum()),
                "mainstream": activities,
                "followed_by": following(real_traces, activities),
                **_distances(real, logs[name], document, groups, _MEASURES),
                "taken_by": real_traces[tuple(activities)] / real_traces.total(),
                **from_the_held_out(name, document, "held_out"),
                **of_training[document],
            }
            rows.append(row)
    return pd.DataFrame(rows)


def _variants(events: pd.DataFrame, values: pd.DataFrame, model: Mined, settings: DevsSettings) -> Variants:
    variants: Variants = {"as mined": (model, None)}
    if settings.approximation != Approximation():
        whole = mine(events, values, settings.model_copy(update={"approximation": Approximation()}))
        variants = {"as mined": (whole, None), "approximated": (model, None)}
    return variants | {f"predictive {condition}": (model, condition) for condition in MEMORY_EFFECTS}


def _sampled(variants: Variants, real: pd.DataFrame, settings: DevsSettings) -> dict[str, pd.DataFrame]:
    """By variant, a log with the starts of these real cases."""
    # Variants that differ only in their memory share a sampler.
    models = {id(model): model for model, _ in variants.values()}
    samplers = {key: Sampler(model, settings) for key, model in models.items()}
    starts = case_starts(real, settings)
    starts = starts.head(_MOST_ROUNDS * starts.index.nunique())
    return {name: samplers[id(model)].log(condition, starts) for name, (model, condition) in variants.items()}


def _held_out(
    events: pd.DataFrame, values: pd.DataFrame, groups: dict[str, str], settings: DevsSettings
) -> dict[str, pd.DataFrame]:
    """The test and training cases, and each variant's log from the latter. Nothing if these lack a document."""
    group = events["document"].map(groups)
    starts = events.groupby([group, "case"])["start"].min()
    is_late = starts.groupby(level=0).rank(method="first", pct=True) > 1 - _HELD_OUT
    is_test = is_late.reindex(pd.MultiIndex.from_arrays([group, events["case"]])).to_numpy()
    training = events[~is_test]
    test = events[is_test]
    if training["document"].nunique() < len(groups):
        return {}
    variants = _variants(training, values, mine(training, values, settings), settings)
    return _sampled(variants, test, settings) | {
        _TEST: _shuffled(test, settings),
        _TRAINING: _shuffled(training, settings),
    }


def _shuffled(events: pd.DataFrame, settings: DevsSettings) -> pd.DataFrame:
    """With the cases in the order in which sampled cases take their starts."""
    names = _shuffled_starts(events, settings).index
    return events.iloc[names.get_indexer(events["case"]).argsort(kind="stable")]


def _shuffled_starts(events: pd.DataFrame, settings: DevsSettings) -> pd.Series:
    return events.groupby("case")["start"].min().sample(frac=1, random_state=settings.seed)


def _of(table: pd.DataFrame, document: str) -> pd.DataFrame:
    return table if document == TOGETHER else table[table["document"] == document]


def _distances(
    real: pd.DataFrame, other: pd.DataFrame, document: str, groups: dict[str, str], measures: Collection[str]
) -> dict[str, float]:
    """Cycle times are compared over all cases. The other measures count, so they take as many from both logs."""
    members = [name for name in groups if document == TOGETHER or groups[name] == groups[document]]
    logs = [log[log["document"].isin(members)] for log in (real, other)]
    count = min(log["case"].nunique() for log in logs)
    whole = [_of(log, document) for log in logs]
    as_many = [_of(_some_cases(log, count), document) for log in logs]
    found = {}
    for name in measures:
        compared = whole if name == "cycle_time" else as_many
        if any(log.empty for log in compared):
            found[name] = float("nan")
        else:
            found[name] = _MEASURES[name](*compared)
    return found


def _some_cases(log: pd.DataFrame, count: int) -> pd.DataFrame:
    """The first cases in the log's order."""
    return log[log["case"].isin(log["case"].unique()[:count])]

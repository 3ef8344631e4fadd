"""The model, its approximation and its predictive variants, each against the real log."""

import pandas as pd

from pmsd_assets.config.devs import MEMORY_EFFECTS, Approximation, DevsSettings
from pmsd_assets.des import distances
from pmsd_assets.devs.mining import ENDING, Mined, mine
from pmsd_assets.devs.simulator import mainstream, sampled_log

TOGETHER = "(all)"


def case_starts(events: pd.DataFrame, settings: DevsSettings) -> pd.Series:
    """The starts of real cases, for the sampled cases to take. A small log is used again.

    Args:
        events: The documents' events.
        settings: Gives the number of cases and the seed.

    Returns:
        That many times, shuffled, and indexed by the real case's name.
    """
    starts = events.groupby("case")["start"].min()
    rounds = [starts.sample(frac=1, random_state=settings.seed)] * -(-settings.cases // len(starts))
    return pd.concat(rounds).head(settings.cases)


def validation(events: pd.DataFrame, values: pd.DataFrame, model: Mined, settings: DevsSettings) -> pd.DataFrame:
    """Compare the model and its variants with the cases that it was mined from.

    Args:
        events: The documents' events.
        values: Their values, to mine the model again without its approximation.
        model: The mined models.
        settings: The study's `devs` section.

    Returns:
        A row per variant and document: its size, its mainstream, how far real cases follow that, and the
        distances of its sampled log from the real one.
    """
    variants: dict[str, tuple[Mined, str | None]] = {"as mined": (model, None)}
    if settings.approximation != Approximation():
        whole = mine(events, values, settings.model_copy(update={"approximation": Approximation()}))
        variants = {"as mined": (whole, None), "approximated": (model, None)}
    variants |= {f"predictive {condition}": (model, condition) for condition in MEMORY_EFFECTS}
    starts = case_starts(events, settings)
    starts = starts[~starts.index.duplicated()]
    real = events[events["case"].isin(starts.index)]
    is_shared = (real.groupby("case")["document"].nunique() > 1).any()
    rows = []
    for name, (own, condition) in variants.items():
        path, log = mainstream(own, settings, condition), sampled_log(own, settings, condition, starts)
        for document in [*events["document"].unique(), *[TOGETHER] * int(is_shared)]:
            logged, sampled, steps, states, transitions = (
                table if document == TOGETHER else table[table["document"] == document]
                for table in (real, log, path, own.states, own.transitions)
            )
            if not is_shared:
                sampled = sampled[sampled["case"].isin(sampled["case"].unique()[: logged["case"].nunique()])]
            activities = steps["activity"].dropna().tolist()
            row = {
                "model": name,
                "document": document,
                "states": len(states),
                "transitions": int((transitions["kind"] != ENDING).sum()),
            }
            rows.append(
                row
                | {"mainstream": activities, "followed_by": _following(logged, activities)}
                | _distances(logged, sampled)
            )
    return pd.DataFrame(rows)


def _following(events: pd.DataFrame, activities: list[str]) -> float:
    """The share of the cases that pass through these activities in this order, whatever they do in between."""

    def follows(trace: list[str]) -> bool:
        remaining = iter(trace)
        return all(activity in remaining for activity in activities)

    traces = events.sort_values(["start", "end"], kind="stable").groupby("case")["activity"].agg(list)
    return float(traces.map(follows).mean()) if activities and len(traces) else float("nan")


def _distances(real: pd.DataFrame, sampled: pd.DataFrame) -> dict[str, float]:
    names = ["2-gram", "3-gram", "cycle_time", "time_of_day", "arrivals", "backlog_wape"]
    if real.empty or sampled.empty:
        return dict.fromkeys(names, float("nan"))
    found = distances.log_distances(real, sampled) | {"arrivals": distances.arrival_distance(real, sampled)}
    within = sampled[sampled["start"].groupby(sampled["case"]).transform("min") >= real["start"].min().normalize()]
    backlog = (
        distances.sd_log_comparison(real, within).loc["cases_in_process", "distance"] if len(within) else float("nan")
    )
    return found | {"backlog_wape": backlog}

"""Counts and sums by step and part. They add up over a log's periods, and the variables follow from them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmsd_assets.config.variables import VariableSettings
from pmsd_assets.config.window import Window
from pmsd_assets.ingest.clock import HOUR
from pmsd_assets.process.periods import reading
from pmsd_assets.sdlog import catalogue
from pmsd_assets.sdlog.levels import Parts
from pmsd_assets.sdlog.steps import step_at, step_edges
from pmsd_assets.sdlog.work import Grid, Work

# Arrays of parts by steps, by name.
Measures = dict[str, np.ndarray]
_AVERAGES = {
    catalogue.TIME_IN_PROCESS: "time_in_process",
    catalogue.SERVICE: "service_time",
    catalogue.WAITING: "waiting_time",
}
_OF_EVENTS = "case", "activity", "resource", "start", "end", "resumed", "finished", "work_start", "work_end"
# People are told apart in this many cells at a time.
_CELLS_AT_ONCE = 50
# Spreads the numbers of cells over the 64 bits of people's hashes.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@reading(*_OF_EVENTS)
def step_sums(
    events: pd.DataFrame, origin: pd.Timestamp, window: Window, settings: VariableSettings, parts: Parts | None = None
) -> pd.DataFrame:
    """The `sums_of` one period.

    Args:
        events: The period's events.
        origin: The start of the log's first step, which has the number 0.
        window: The length of a step.
        settings: Gives the attribution and the clock of durations.
        parts: How to divide the events; None for the whole process.
    """
    work, names, first = _work_of(events, origin, window, settings, parts)
    sums = sums_of(work, names, parts is not None)
    return sums.assign(step=sums["step"] + first)


@reading(*_OF_EVENTS)
def visit_counts(events: pd.DataFrame, origin: pd.Timestamp, window: Window, parts: Parts) -> pd.DataFrame:
    """Count the stays of a period's cases in each part. Stays that agree in every column share a row.

    Args:
        events: The period's events.
        origin: The start of the log's first step, which has the number 0.
        window: The length of a step.
        parts: How to divide the events.

    Returns:
        The number of `cases` by `part`, whether they come `from_outside`, the steps of their `entry` and `exit`,
        whether they have `left`, and their `next_part`, which is null if there is none.
    """
    work, names, first = _work_of(events, origin, window, VariableSettings(), parts)
    visits = work.visits.assign(
        entry=first + work.grid.step_of(work.visits["entry"]),
        exit=first + work.grid.step_of(work.visits["exit"]),
    )
    counts = visits.value_counts(sort=False).reset_index(name="cases")
    labels = pd.array(names, dtype="str")
    return counts.assign(
        part=labels.take(counts["part"].to_numpy(), allow_fill=True),
        next_part=labels.take(counts["next_part"].to_numpy(), allow_fill=True),
    )


def _work_of(
    events: pd.DataFrame, origin: pd.Timestamp, window: Window, settings: VariableSettings, parts: Parts | None
) -> tuple[Work, list[str], int]:
    """A period's work on the steps that it spans, the names of its parts, and the number of its first step."""
    edges = step_edges(origin, events["end"].max(), window)
    first = step_at(edges, events["start"].min())
    whole = Work.of(events, edges[first:], settings)
    if not parts:
        return whole, [""], first
    divided, names = whole.split_by(parts.of(events))
    return divided, names, first


def sums_of(work: Work, names: list[str], is_of_parts: bool = False) -> pd.DataFrame:
    """Count and sum what happens in each step, in a form that adds up over periods.

    Args:
        work: The events, whole or in parts.
        names: Those of the parts; `[""]` for the whole process.
        is_of_parts: A part averages durations over the events that end in a step; the process over finished cases.

    Returns:
        A row per `part` and `step` in which anything happens. Durations are summed in microseconds, and `averaged`
        counts what they are summed over. `people` holds a hash of 8 bytes for each one who works there.
    """
    grid = work.grid
    visits = work.visits
    departed = visits[visits["left"]]
    if is_of_parts:
        cells = grid.cells(work.part, work.end)
        durations = work.durations
    else:
        cells, durations = work.case_durations

    def count_at(stays: pd.DataFrame, moment: str) -> np.ndarray:
        return grid.count(grid.cells(stays["part"].to_numpy(), stays[moment].to_numpy()))

    sums = {
        "arrivals": count_at(visits, "entry"),
        "finishes": count_at(departed, "exit"),
        "started": grid.count(work.start_cells),
        "active_time": grid.aggregate(work.start_cells, work.durations["service_time"], "sum"),
        "averaged": grid.count(cells),
    }
    for name in _AVERAGES.values():
        sums[name] = grid.aggregate(cells, durations[name], "sum")
    if is_of_parts:
        sums["ready"] = grid.count(grid.cells(work.part, work.ready))
        sums["begun"] = grid.count(work.start_cells[~work.column("resumed")])

    used_cells = np.flatnonzero(np.any(list(sums.values()), axis=0))
    part, step = np.divmod(used_cells, grid.steps)
    columns = {
        "part": pd.array(names, dtype="str")[part],
        "step": step,
        "people": list(_people(work, used_cells)),
    }
    for name, values in sums.items():
        columns[name] = values.ravel()[used_cells]
    return pd.DataFrame(columns)


def _people(work: Work, cells: np.ndarray) -> Iterator[bytes]:
    """For each of the cells, the hashes of the resources who start an event in it."""
    codes, names = pd.factorize(work.events["resource"])
    codes = codes[work.order]
    # Each pair of a cell and a person gets one number. Sorted, the people of a cell stand together.
    width = len(names) + 1
    pairs = pd.unique((work.start_cells * width + codes)[codes >= 0])
    pairs.sort()
    cell, person = np.divmod(pairs, width)
    del pairs
    # Unlike a code, a hash is the same in every period.
    hashes = pd.util.hash_array(names.to_numpy(object), categorize=False)[person]
    firsts = np.searchsorted(cell, cells).tolist()
    stops = np.searchsorted(cell, cells, "right").tolist()
    return (hashes[first:stop].tobytes() for first, stop in zip(firsts, stops, strict=True))


def variables_of(sums: pd.DataFrame, edges: np.ndarray) -> tuple[list[str], Measures]:
    """Add up the `sums_of` any number of periods.

    Args:
        sums: Their tables, one below the other.
        edges: The bounds of the steps that are wanted.

    Returns:
        The sorted names of the parts, and the variables of `catalogue.GENERAL`; for parts also `queue` and
        `event_count`. Durations are in hours; an average over nothing is NaN.
    """
    part, names = pd.factorize(sums["part"], sort=True)
    grid = Grid(edges, len(names))
    cells = grid.cells_of_steps(part, sums["step"].to_numpy())

    def total(name: str) -> np.ndarray:
        return grid.aggregate(cells, sums[name].to_numpy(float), "sum")

    arrivals = total("arrivals").astype("int64")
    finishes = total("finishes").astype("int64")
    measures = {
        catalogue.ARRIVALS: arrivals,
        catalogue.FINISHES: finishes,
        catalogue.STOCK: np.cumsum(arrivals - finishes, axis=1),
        catalogue.RESOURCES: _distinct_people(grid, cells, sums["people"].to_numpy()),
        catalogue.ACTIVE_TIME: total("active_time") / HOUR,
    }
    averaged = total("averaged")
    averaged[averaged == 0] = np.nan
    for variable, summed in _AVERAGES.items():
        measures[variable] = total(summed) / averaged / HOUR
    if "ready" in sums:
        measures["queue"] = np.cumsum(total("ready") - total("started"), axis=1).astype("int64")
        measures["event_count"] = total("begun").astype("int64")
    return list(names), measures


def _distinct_people(grid: Grid, cells: np.ndarray, people: np.ndarray) -> np.ndarray:
    """The number of people in each cell. One who works on the cases of several periods in a step counts once."""
    counts = np.fromiter(map(len, people), "int64", len(people)) // _MIXER.itemsize
    # Only rows that share their cell can repeat a person. They are taken in batches of whole cells, to save memory.
    shared = np.flatnonzero(pd.Series(cells).duplicated(keep=False))
    shared = shared[np.argsort(cells[shared], kind="stable")]
    cell_starts = np.flatnonzero(np.diff(cells[shared], prepend=-1))
    batch_starts = cell_starts[_CELLS_AT_ONCE::_CELLS_AT_ONCE]
    for rows in np.split(shared, batch_starts):
        row_of_hash = np.repeat(np.arange(len(rows)), counts[rows])
        # One number for each pair of a person and a cell.
        pairs = cells[rows][row_of_hash].astype("uint64") * _MIXER
        pairs += np.frombuffer(b"".join(people[rows]), "uint64")
        is_new = ~pd.Series(pairs).duplicated()
        counts[rows] = np.bincount(row_of_hash[is_new], minlength=len(rows))
    return grid.aggregate(cells, counts, "sum").astype("int64")

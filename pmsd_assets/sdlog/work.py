"""The clean log as arrays, and the sums over steps that every variable is made of."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pmsd_assets.config.variables import VariableSettings
from pmsd_assets.ingest.clock import HOUR, micros
from pmsd_assets.process.periods import ready_times

NO_PART = "(none)"


@dataclass(frozen=True)
class Grid:
    """Steps by parts. Methods take items by their cell, and give arrays of shape (parts, steps).

    Cells are numbered part after part: with 10 steps, step 3 of part 2 is cell 23.

    Attributes:
        edges: The bounds of the steps, in microseconds since 1970.
        parts: The number of parts; 1 for the whole process.
    """

    edges: np.ndarray
    parts: int = 1

    @property
    def steps(self) -> int:
        return len(self.edges) - 1

    def step_of(self, time: np.ndarray) -> np.ndarray:
        """The number of the step that holds each time, which is in microseconds since 1970."""
        return np.searchsorted(self.edges, time, "right") - 1

    def cells(self, part: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The cell of each item, from the number of its part and its time in microseconds since 1970."""
        return self.cells_of_steps(part, self.step_of(time))

    def cells_of_steps(self, part: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The cell of each item. Those after the last step share a spare cell, which no result shows."""
        spare_cell = self.parts * self.steps
        return np.where(step < self.steps, part * self.steps + step, spare_cell)

    def count(self, cells: np.ndarray) -> np.ndarray:
        """The number of items in each cell."""
        return self._shaped(np.bincount(cells, minlength=self.parts * self.steps))

    def distinct(self, cells: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """The number of different codes in each cell. Negative codes are missing values."""
        width = codes.max(initial=0) + 1
        pairs = pd.unique((cells * width + codes)[codes >= 0])
        pairs //= width  # Leaves the cell of each distinct pair.
        return self.count(pairs)

    def aggregate(self, cells: np.ndarray, values: np.ndarray, how: str) -> np.ndarray:
        """The `sum`, `average` or `median` of each cell's values. A sum over nothing is 0; the others are NaN."""
        size = self.parts * self.steps
        if how == "median":
            medians = pd.Series(values).groupby(cells).median()
            return self._shaped(medians.reindex(range(size)).to_numpy())
        total = self._shaped(np.bincount(cells, values, minlength=size)).astype(float)
        if how == "sum":
            return total
        count = self.count(cells)
        return np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)

    def _shaped(self, flat: np.ndarray) -> np.ndarray:
        return flat[: self.parts * self.steps].reshape(self.parts, self.steps)


@dataclass(frozen=True)
class Work:
    """Events ordered by case and start. Every array has one value per event, in that order.

    Attributes:
        events: The clean log, in its own order.
        order: The position of each event in `events`.
        case: The number of its case, from 0.
        finished: Whether that case is finished.
        start: When it starts, in microseconds since 1970.
        end: When it ends, likewise.
        ready: When the earlier events of its case have ended, but at the latest its start; likewise.
        clock: `start`, `end` and `ready` in microseconds on the clock that measures durations.
        part: The number of its part; 0 for the whole process.
        grid: The steps and parts over which variables are summed.
        attribution: The step to which a case's durations belong: `finish`, `arrival` or `any_event`.
    """

    events: pd.DataFrame
    order: np.ndarray
    case: np.ndarray
    finished: np.ndarray
    start: np.ndarray
    end: np.ndarray
    ready: np.ndarray
    clock: dict[str, np.ndarray]
    part: np.ndarray
    grid: Grid
    attribution: str

    @classmethod
    def of(cls, clean: pd.DataFrame, edges: pd.DatetimeIndex, settings: VariableSettings) -> "Work":
        """Arrange a clean log as one part.

        Args:
            clean: Events with `case`, `start` and `end`. Without `finished`, every case is finished.
            edges: The bounds of the steps.
            settings: Gives the attribution, and the clock; working durations need `work_start` and `work_end`.

        Returns:
            The work of the whole process.
        """
        case = pd.factorize(clean["case"])[0]
        start = micros(clean["start"])
        end = micros(clean["end"])
        order = _order_by_case(case, start, end)
        case = case[order]
        start = start[order]
        end = end[order]
        ready = ready_times(case, start, end)

        clock = {"start": start, "end": end, "ready": ready}
        if settings.durations == "working":
            began = np.rint(clean["work_start"].to_numpy()[order] * HOUR)
            ended = np.rint(clean["work_end"].to_numpy()[order] * HOUR)
            clock = {"start": began, "end": ended, "ready": ready_times(case, began, ended)}
        finished = clean["finished"].to_numpy()[order] if "finished" in clean else np.ones(len(case), bool)
        return cls(
            events=clean,
            order=order,
            case=case,
            finished=finished,
            start=start,
            end=end,
            ready=ready,
            clock=clock,
            part=np.zeros(len(case), dtype="int64"),
            grid=Grid(micros(edges)),
            attribution=settings.attribution,
        )

    def split_by(self, parts: pd.Series) -> tuple["Work", list[str]]:
        """Divide the same work into parts.

        Args:
            parts: The name of each event's part, in the order of `events`. Null becomes `NO_PART`.

        Returns:
            The divided work, and the sorted names of its parts.
        """
        codes, names = pd.factorize(parts.fillna(NO_PART), sort=True)
        grid = replace(self.grid, parts=len(names))
        return replace(self, part=codes[self.order], grid=grid), list(names)

    def codes(self, column: str) -> np.ndarray:
        """A column of the clean log as numbers from 0, in this order; -1 where it is null."""
        return pd.factorize(self.events[column])[0][self.order]

    def column(self, name: str) -> np.ndarray:
        """A column of the clean log, in this order."""
        return self.events[name].to_numpy()[self.order]

    @cached_property
    def start_cells(self) -> np.ndarray:
        """The cell in which each event starts."""
        return self.grid.cells(self.part, self.start)

    @cached_property
    def durations(self) -> dict[str, np.ndarray]:
        """Per event, in microseconds."""
        service = self.clock["end"] - self.clock["start"]
        waiting = self.clock["start"] - self.clock["ready"]
        return {"service_time": service, "waiting_time": waiting, "time_in_process": service + waiting}

    @cached_property
    def case_durations(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The cells to which finished cases are attributed, and their durations within each part, in microseconds."""
        # A share is all the events of one case in one part. In this order, those of a share stand together.
        order = np.argsort(self.case * self.grid.parts + self.part, kind="stable")
        is_first = np.diff((self.case * self.grid.parts + self.part)[order], prepend=-1) != 0
        firsts = np.flatnonzero(is_first)
        share_of_event = np.empty(len(order), "int64")
        share_of_event[order] = np.cumsum(is_first) - 1

        def highest(values: np.ndarray) -> np.ndarray:
            return np.maximum.reduceat(values[order], firsts)

        def lowest(values: np.ndarray) -> np.ndarray:
            return np.minimum.reduceat(values[order], firsts)

        durations = {
            "service_time": np.bincount(share_of_event, self.durations["service_time"]),
            "waiting_time": np.bincount(share_of_event, self.durations["waiting_time"]),
            "time_in_process": highest(self.clock["end"]) - lowest(self.clock["ready"]),
        }
        if self.attribution == "any_event":
            # A share counts once in each cell in which any of its events starts.
            pairs = pd.unique(self.start_cells * len(firsts) + share_of_event)
            cells, shares = np.divmod(pairs, len(firsts))
            del pairs
        else:
            moment = highest(self.end) if self.attribution == "finish" else self.start[order[firsts]]
            cells = self.grid.cells(self.part[order[firsts]], moment)
            shares = np.arange(len(firsts))
        is_finished = highest(self.finished)[shares]
        of_finished = {name: values[shares[is_finished]] for name, values in durations.items()}
        return cells[is_finished], of_finished

    @cached_property
    def visits(self) -> pd.DataFrame:
        """Stays of a case in one part. It enters when its first event there is ready.

        `next_part` is -1 when it leaves the process, and `left` is false while an open case stays.
        """
        new_case = np.diff(self.case, prepend=-1) != 0
        # The first event of each stay. A stay ends when the next one of its case begins, or else with the case.
        first = np.flatnonzero(new_case | (np.diff(self.part, prepend=-1) != 0))
        is_last = np.append(new_case[first][1:], True)
        case_end = np.maximum.reduceat(self.end, np.flatnonzero(new_case))[self.case[first]]
        return pd.DataFrame(
            {
                "part": self.part[first],
                "from_outside": new_case[first],
                "entry": self.ready[first],
                "exit": np.where(is_last, case_end, np.roll(self.ready[first], -1)),
                "left": ~is_last | self.finished[first],
                "next_part": np.where(is_last, -1, np.roll(self.part[first], -1)),
            }
        )


def _order_by_case(case: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The positions of the events when they are sorted by case, start and end."""
    later = np.diff(start)
    follows_in_time = (later > 0) | ((later == 0) & (np.diff(end) >= 0))
    if follows_in_time.all():
        # The usual log is in order of time already, and sorting by one key is much quicker.
        return np.argsort(case, kind="stable")
    return np.lexsort((end, start, case))

"""The clean log as arrays, and the sums over steps that every variable is made of."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pmsd_assets.config.variables import VariableSettings
from pmsd_assets.ingest.clock import HOUR, micros

NO_PART = "(none)"


@dataclass(frozen=True)
class Grid:
    """Steps by parts. Each method takes items by their part and time, and gives a row per part."""

    edges: np.ndarray
    parts: int = 1

    @property
    def steps(self) -> int:
        return len(self.edges) - 1

    def cells(self, part: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The cell of each item; those after the last step share one spare cell."""
        step = np.searchsorted(self.edges, time, "right") - 1
        return np.where(step < self.steps, part * self.steps + step, self.parts * self.steps)

    def count(self, cells: np.ndarray) -> np.ndarray:
        return self._shaped(np.bincount(cells, minlength=self.parts * self.steps))

    def distinct(self, cells: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Negative codes are missing values."""
        width = codes.max(initial=0) + 1
        return self.count(pd.unique((cells * width + codes)[codes >= 0]) // width)

    def aggregate(self, cells: np.ndarray, values: np.ndarray, how: str) -> np.ndarray:
        """A sum over nothing is 0; an average or a median is null."""
        size = self.parts * self.steps
        if how == "median":
            return self._shaped(pd.Series(values).groupby(cells).median().reindex(range(size)).to_numpy())
        total = self._shaped(np.bincount(cells, values, minlength=size)).astype(float)
        if how == "sum":
            return total
        count = self.count(cells)
        return np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)

    def _shaped(self, flat: np.ndarray) -> np.ndarray:
        return flat[: self.parts * self.steps].reshape(self.parts, self.steps)


@dataclass(frozen=True)
class Work:
    """Events ordered by case and start.

    An event is `ready` when the earlier events of its case have ended. `start`, `end` and `ready` are
    microseconds since 1970. `clock` holds the same three times on the clock that measures durations.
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
        case, start, end = pd.factorize(clean["case"])[0], micros(clean["start"]), micros(clean["end"])
        order = np.lexsort((end, start, case))
        case, start, end = case[order], start[order], end[order]
        ready = _ready(case, start, end)
        clock = {"start": start, "end": end, "ready": ready}
        if settings.durations == "working":
            began, ended = (np.rint(clean[c].to_numpy()[order] * HOUR) for c in ("work_start", "work_end"))
            clock = {"start": began, "end": ended, "ready": _ready(case, began, ended)}
        finished = clean["finished"].to_numpy()[order] if "finished" in clean else np.ones(len(case), bool)
        whole, grid = np.zeros(len(case), dtype="int64"), Grid(micros(edges))
        return cls(clean, order, case, finished, start, end, ready, clock, whole, grid, settings.attribution)

    def split_by(self, parts: pd.Series) -> tuple["Work", list[str]]:
        """The same work divided into parts, and their names."""
        codes, names = pd.factorize(parts.fillna(NO_PART), sort=True)
        return replace(self, part=codes[self.order], grid=replace(self.grid, parts=len(names))), list(names)

    def codes(self, column: str) -> np.ndarray:
        return pd.factorize(self.events[column])[0][self.order]

    def column(self, name: str) -> np.ndarray:
        return self.events[name].to_numpy()[self.order]

    @cached_property
    def start_cells(self) -> np.ndarray:
        return self.grid.cells(self.part, self.start)

    @cached_property
    def durations(self) -> dict[str, np.ndarray]:
        """Per event, in microseconds."""
        service, waiting = self.clock["end"] - self.clock["start"], self.clock["start"] - self.clock["ready"]
        return {"service_time": service, "waiting_time": waiting, "time_in_process": service + waiting}

    @cached_property
    def case_durations(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The cells to which finished cases are attributed, and their durations within each part."""
        unit = pd.factorize(self.case * self.grid.parts + self.part)[0]
        times = {"start": self.start, "end": self.end, "part": self.part, "finished": self.finished}
        grouped = pd.DataFrame(times | {"from": self.clock["ready"], "to": self.clock["end"]}).groupby(unit)
        low, high = grouped[["start", "from", "part"]].min(), grouped[["end", "to", "finished"]].max()
        durations = {name: np.bincount(unit, self.durations[name]) for name in ("service_time", "waiting_time")}
        durations["time_in_process"] = (high["to"] - low["from"]).to_numpy()
        if self.attribution == "any_event":
            cells, chosen = np.divmod(pd.unique(self.start_cells * len(low) + unit), len(low))
        else:
            moment = high["end"] if self.attribution == "finish" else low["start"]
            cells, chosen = self.grid.cells(low["part"].to_numpy(), moment.to_numpy()), np.arange(len(low))
        done = high["finished"].to_numpy()[chosen]
        return cells[done], {name: values[chosen[done]] for name, values in durations.items()}

    @cached_property
    def visits(self) -> pd.DataFrame:
        """Stays of a case in one part. It enters when its first event there is ready.

        `next_part` is -1 when it leaves the process, and `left` is false while an open case stays.
        """
        new_case = np.diff(self.case, prepend=-1) != 0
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


def _ready(case: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    busy_until = np.roll(pd.Series(end).groupby(case).cummax().to_numpy(), 1)
    return np.where(np.diff(case, prepend=-1) != 0, start, np.minimum(start, busy_until))

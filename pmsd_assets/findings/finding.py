"""A finding, and the export in which it is looked for."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.process.coverage import Coverage
from pmsd_assets.process.periods import Log, case_table


class Weight(Enum):
    """How much a finding matters. The value is the best verdict that it leaves, until the study accepts it."""

    MINOR = None
    SERIOUS = "use with care"
    VOIDING = "do not trust"


@dataclass(frozen=True)
class Example:
    """A case, and the time of its event that shows the finding best."""

    case: str
    time: pd.Timestamp


@dataclass(frozen=True)
class Finding:
    """Something about an export that looks wrong. Its texts are whole sentences.

    Attributes:
        name: Its kind, and after an @ the day or the value that it is about, if there can be several.
        weight: Whether it limits the verdict.
        cases: How many it touches.
        what: What looks wrong.
        example: One of those cases.
        action: What PMSD did about it.
        remedy: The setting that overrules that.
    """

    name: str
    weight: Weight
    cases: int
    what: str
    example: Example
    action: str
    remedy: str


@dataclass(frozen=True)
class Export:
    """A clean log with its study, and the number of rows in each of its drops."""

    log: Log
    study: Study
    rows_by_drop: Mapping[str, int]

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage.of(self.log.cases)

    @property
    def case_count(self) -> int:
        return len(self.log.cases)

    def example(self, among: np.ndarray, time: str = "start") -> Example:
        """The first of some cases.

        Args:
            among: A flag for each row of the log's table of cases; at least one is set.
            time: `start` to show its opening, or `end` for its last event.
        """
        position = int(np.argmax(among))
        moment = self.log.cases[time].iloc[position]
        for period, (cases,) in zip(self.log.periods, self.log.by_period(case_table), strict=True):
            if position < len(cases):
                return Example(period.read(["case"])["case"].unique()[position], moment)
            position -= len(cases)
        raise AssertionError("every case lies in a period")


def counted(count: int, noun: str = "case") -> str:
    """`1 case` or `1,200 cases`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"

"""Which verdict of the validation each number of an answer carries."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from pmsd_assets.sd.trust import NOT_TRUSTED, UNTESTED, weakest
from pmsd_assets.sdlog.catalogue import FINISHES, RESOURCES, STOCK, TIME_IN_PROCESS
from pmsd_assets.whatif.measure_names import BACKLOG, FINAL_BACKLOG, PEOPLE, THROUGHPUT, TIME
from pmsd_assets.whatif.measure_record import Standing

VARIABLE_OF_MEASURE = {
    BACKLOG: STOCK,
    FINAL_BACKLOG: STOCK,
    THROUGHPUT: FINISHES,
    PEOPLE: RESOURCES,
    TIME: TIME_IN_PROCESS,
}


@dataclass(frozen=True)
class Verdicts:
    """What the validation found.

    Attributes:
        by_variable: Whatever was not judged is untested.
        at_best: The best verdict that the export's findings and the extreme conditions leave to any number.
    """

    by_variable: Mapping[str, str] = field(default_factory=dict)
    at_best: str = UNTESTED

    @classmethod
    def of(cls, verdicts: pd.DataFrame) -> "Verdicts":
        return cls(verdicts.set_index("variable")["verdict"].to_dict(), weakest(*verdicts["at_best"]))

    def on(self, name: str) -> str:
        """The verdict on a variable, or on a measure of the summary such as `throughput`."""
        return self.by_variable.get(VARIABLE_OF_MEASURE.get(name, name), UNTESTED)

    def after(self, standing: Standing, otherwise: str) -> str:
        """The verdict on a measure that has replays of its own; `otherwise` if it has too few."""
        if standing.verdict == UNTESTED:
            return otherwise
        return weakest(standing.verdict, self.at_best)


def flagged(text: str, verdict: str) -> str:
    """A number or a sentence, followed by its verdict if the validation rejects it."""
    if verdict != NOT_TRUSTED:
        return text
    if text.endswith("."):
        return f"{text[:-1]} [{verdict}]."
    return f"{text} [{verdict}]"

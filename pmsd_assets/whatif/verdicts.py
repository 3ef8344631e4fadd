"""Which verdict of the validation each number of an answer carries."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from pmsd_assets.sd.trust import NOT_TRUSTED, UNTESTED, weakest
from pmsd_assets.sdlog.catalogue import FINISHES, RESOURCES, STOCK, TIME_IN_PROCESS
from pmsd_assets.whatif.ensemble import BACKLOG, FINAL_BACKLOG, PEOPLE, THROUGHPUT, TIME

VARIABLE_OF_MEASURE = {
    BACKLOG: STOCK,
    FINAL_BACKLOG: STOCK,
    THROUGHPUT: FINISHES,
    PEOPLE: RESOURCES,
    TIME: TIME_IN_PROCESS,
}


@dataclass(frozen=True)
class Verdicts:
    """The verdicts by variable. Whatever was not judged is untested."""

    by_variable: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, verdicts: pd.DataFrame) -> "Verdicts":
        return cls(verdicts.set_index("variable")["verdict"].to_dict())

    def on(self, name: str) -> str:
        """The verdict on a variable, or on a measure of the summary such as `throughput`."""
        return self.by_variable.get(VARIABLE_OF_MEASURE.get(name, name), UNTESTED)

    @property
    def on_cases(self) -> str:
        """Stays and segments are not judged themselves. They come from the backlog's model, and fall with it."""
        return weakest(UNTESTED, self.on(STOCK))


def flagged(text: str, verdict: str) -> str:
    """A number or a sentence, followed by its verdict if the validation rejects it."""
    if verdict != NOT_TRUSTED:
        return text
    if text.endswith("."):
        return f"{text[:-1]} [{verdict}]."
    return f"{text} [{verdict}]"

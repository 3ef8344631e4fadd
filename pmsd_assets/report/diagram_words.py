"""The everyday words that the causal-loop diagram and the stock-flow diagram share, and the marks of their loops."""

from dataclasses import dataclass, field

import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.discovery.capacity.pools import pools_of
from pmsd_assets.discovery.capacity.queues import QUEUE
from pmsd_assets.report.wording import spoken
from pmsd_assets.sdlog.catalogue import STOCK, part_of, split_name

STARTING = "starting_work"
_OF_A_POOL = {QUEUE: "waiting for staff", STARTING: "starting work", "work_capacity": "capacity"}
# More marks would hide the links.
_MOST_MARKS = 8


@dataclass(frozen=True)
class Words:
    """What the diagrams call things.

    Attributes:
        pools: By the scope of its variables, each pool's name.
        knows_people: Whether the log or the study says how many there are. If not, none are drawn.
    """

    pools: dict[str, str] = field(default_factory=dict)
    knows_people: bool = True

    @classmethod
    def of(cls, capacity: pd.DataFrame, study: Study) -> "Words":
        pools = pools_of(capacity)
        is_counted = bool(study.whatif.capacity.people) or any(pool.staff > 0 for pool in pools)
        # The only pool needs no name.
        names = {pool.scope: pool.title if len(pools) > 1 else "" for pool in pools}
        return cls(names, is_counted or bool(study.model.file))

    def of_variable(self, name: str) -> str:
        """Such as `backlog`, or `waiting for staff (Check)`."""
        base, scope = split_name(name)
        words = _OF_A_POOL.get(base) or spoken(base)
        part = self.pools.get(scope, part_of(name) or scope.strip("[]"))
        return f"{words} ({part})" if part else words

    def drawn(self, links: pd.DataFrame) -> pd.DataFrame:
        """The links but for those of people who are only assumed."""
        if self.knows_people:
            return links
        return links[(links["source"] != "staff") & (links["target"] != "staff")]


def loop_marks(loops: pd.DataFrame) -> dict[tuple[str, str], list[str]]:
    """By link, the marks to put on it, such as `B2 people hurry`. A loop is marked where it leaves its stock."""
    marks: dict[tuple[str, str], list[str]] = {}
    named_first = loops.sort_values("name", key=lambda names: names == "", kind="stable")
    for loop in named_first.head(_MOST_MARKS).itertuples():
        variables = list(loop.variables)
        stocks = [number for number, name in enumerate(variables) if split_name(name)[0] in (STOCK, QUEUE)]
        first = stocks[0] if stocks else 0
        link = variables[first], variables[(first + 1) % len(variables)]
        marks.setdefault(link, []).append(f"{loop.loop} {loop.name}".strip())
    return marks

"""Which rows of the parsed parts can be used, and what they show only together. Each part is surveyed once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pmsd_assets.config.log import LogSettings
from pmsd_assets.ingest import events, histories
from pmsd_assets.ingest.clock import micros
from pmsd_assets.ingest.drops import FAR_TIME, ROW
from pmsd_assets.ingest.formats.table import FILE, LINE, PROBLEM, PROVENANCE
from pmsd_assets.ingest.lifecycle import may_stay_open, names_instances, opens_work
from pmsd_assets.ingest.notes import NOTES
from pmsd_assets.ingest.states import NO_END, SAYS, STATUS_CLOSED, STATUS_OPEN
from pmsd_assets.lake.parts import Cache, Part, Wanted
from pmsd_assets.lake.period_plan import arrivals_of
from pmsd_assets.lake.stamps import digest

_OF_INSTANCES = ["case", "activity", "instance", "transition"]


@dataclass(frozen=True)
class Usable:
    """A parsed part.

    Attributes:
        days: The `main_days` of the log, if the part has rows beyond them.
        survey: The `arrivals_of` its usable rows, with what else they show among its facts.
    """

    part: Part
    days: tuple[int, int] | None
    survey: Part

    @property
    def count(self) -> int:
        return int(self.survey.facts["usable"])

    @property
    def starts(self) -> list[int]:
        """The earliest and the latest, in microseconds."""
        return list(self.survey.facts["starts"])

    def among(self, rows: pd.DataFrame) -> np.ndarray:
        return events.usable_rows(rows, self.days)

    def read(self, columns: list[str], starting: tuple[int, int] | None = None) -> pd.DataFrame:
        """The usable rows in the file's order; or only those that start from one time to another."""
        rows = self.part.read(_deciding(self.days))
        is_wanted = self.among(rows)
        start = micros(rows["start"])
        if starting:
            is_wanted = is_wanted & (start >= starting[0]) & (start <= starting[1])
        return self.part.read([*columns, ROW], np.flatnonzero(is_wanted)).sort_values(ROW)[columns]


def usable_parts(
    parsed: Sequence[Part], settings: LogSettings, cache: Cache, by_month: bool, is_large: bool
) -> list[Usable]:
    """Survey each parsed part, unless the cache has its survey."""
    main_days = events.main_days([part.facts["days"] for part in parsed], settings)
    days = []
    wanted = []
    for part in parsed:
        # Only a part with rows beyond the main days depends on them, so the others stay fresh as the log grows.
        has_strays = main_days and events.reaches_beyond(part.facts["days"], main_days)
        own_days = main_days if has_strays else None
        days.append(own_days)
        key = f"{part.key}-{digest(cache.version_of(__name__), own_days, by_month)}"
        wanted.append(Wanted("", key, partial(_survey, part, own_days, by_month)))
    return list(map(Usable, parsed, days, cache.parts("surveys", wanted, is_large)))


def rejected_rows_of(usable: Sequence[Usable], cache: Cache) -> pd.DataFrame:
    with_some = [own for own in usable if own.count < own.part.rows] or usable[:1]
    lost = cache.parts("rejected", [Wanted("", own.survey.key, partial(_rejected, own)) for own in with_some])
    return pd.concat([part.read() for part in lost], ignore_index=True)


def conventions_of(
    parsed: Sequence[Part], usable: Sequence[Usable], settings: LogSettings, cache: Cache
) -> events.Conventions:
    def shown(fact: str) -> bool:
        return any(own.survey.facts[fact] for own in usable)

    def activities(fact: str) -> set[str]:
        return {name for own in usable for name in own.survey.facts[fact]}

    def read(columns: list[str]) -> pd.DataFrame:
        return pd.concat([own.read(columns) for own in usable], ignore_index=True)

    def instant_activities() -> pd.DataFrame:
        names = events.instant_activities(read(["case", "activity", "start", "transition", SAYS]))
        return pd.DataFrame({"activity": pd.array(names, dtype="str")})

    def final_statuses() -> pd.DataFrame:
        rows = read(["case", "activity", "start", SAYS])
        changes = rows[rows.pop(SAYS).isin([STATUS_OPEN, STATUS_CLOSED])]
        return pd.DataFrame({"status": pd.array(histories.final_statuses(changes, settings), dtype="str")})

    key = f"{usable[-1].part.key}-{digest([own.survey.key for own in usable])}"
    final = []
    if shown("has_statuses"):
        final = cache.part("final_statuses", "", key, final_statuses).read()["status"].tolist()
    instants = []
    by_instance = shown("pairs_instances")
    if activities("unended") - activities("ended"):
        instants = cache.part("instants", "", key, instant_activities).read()["activity"].tolist()
    if not by_instance and len(usable) > 1 and shown("names_instances"):
        by_instance = names_instances(read(_OF_INSTANCES))
    kinds = events.attribute_kinds(part.facts["columns"] for part in parsed)
    return events.Conventions(
        attributes=kinds,
        by_instance=by_instance,
        has_states=shown("has_states"),
        knows_statuses=shown("knows_statuses") or bool(final),
        instants=instants,
        has_notes=any(NOTES in part.facts["columns"] for part in parsed),
        final_statuses=final,
        left_out=settings.leave_out,
    )


def _deciding(days: tuple[int, int] | None) -> list[str]:
    """The columns that decide whether a row is usable."""
    columns = ["start", PROBLEM]
    if days:
        columns += ["end", SAYS, FILE, LINE]
    return columns


def _survey(part: Part, days: tuple[int, int] | None, by_month: bool) -> pd.DataFrame:
    rows = part.read(list(dict.fromkeys([*_deciding(days), *_OF_INSTANCES, SAYS])))
    is_usable = events.usable_rows(rows, days)
    rows = rows if is_usable.all() else rows[is_usable]
    says = rows[SAYS]
    start = micros(rows["start"])
    has_no_end = (rows[SAYS] == NO_END) | opens_work(rows["transition"])
    is_named = bool(rows["transition"].any() and rows["instance"].notna().any())
    table = arrivals_of(rows) if by_month else pd.DataFrame()
    table.attrs = {
        "usable": len(rows),
        "starts": [int(start.min()), int(start.max())] if len(rows) else None,
        "has_states": bool(says.any() or may_stay_open(rows["transition"]).any()),
        "has_statuses": bool((says == STATUS_OPEN).any()),
        "knows_statuses": bool((says == STATUS_CLOSED).any()),
        "unended": rows["activity"][has_no_end].unique().tolist(),
        "ended": rows["activity"][~has_no_end].unique().tolist(),
        "names_instances": is_named,
        "pairs_instances": is_named and names_instances(rows),
    }
    return table


def _rejected(usable: Usable) -> pd.DataFrame:
    positions = np.array([], dtype=int)
    if usable.count < usable.part.rows:
        positions = np.flatnonzero(~usable.among(usable.part.read(_deciding(usable.days))))
    lost = usable.part.read([*PROVENANCE, "start", FAR_TIME, ROW], positions).sort_values(ROW)
    return events.rejected_rows(lost.assign(**{PROBLEM: lost[PROBLEM].fillna(events.stray_reasons(lost))}))

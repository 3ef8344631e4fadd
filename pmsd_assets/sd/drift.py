"""Model drift: how the previous model did on the steps that a new drop brought, and which relations changed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import DivergenceError, run
from pmsd_assets.equations.equation import Equation, from_table, reads
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.accuracy import wape
from pmsd_assets.sdlog.catalogue import FINISHES, GENERAL, STOCK

_RELATION = ["source", "target", "sign", "lag"]
# The usual error comes from this many runs.
_ORIGINS = 8
# They start after this share of the known steps, or earlier if they need the room.
_SKIPPED_SHARE = 0.7
# An error jumps if it is the worst seen, and passes the usual one by this factor.
_JUMP_FACTOR = 2.0
# It must also pass it by this margin, since twice a tiny error is still tiny.
_JUMP_MARGIN = 0.05
_COLUMNS = {
    "revision": "int64",
    "kind": "str",
    "subject": "str",
    "new_steps": "Int64",
    "error": "float64",
    "usual_error": "float64",
    "drifted": "bool",
}


class _Finding(NamedTuple):
    """A row of the drift table, without its revision."""

    kind: str
    subject: str | None = None
    new_steps: int | None = None
    error: float | None = None
    usual_error: float | None = None
    drifted: bool = False


def extended_history(
    history: pd.DataFrame | None, equations: pd.DataFrame, relations: pd.DataFrame, table: pd.DataFrame, settings: str
) -> pd.DataFrame:
    """Every model so far, by revision: its equations and its relations. The same model again adds nothing.

    Args:
        history: What this function gave last time, or None.
        equations: The table of today's fitted equations.
        relations: Today's relation set.
        table: The model table, whose last step dates the revision.
        settings: A digest of the settings behind the model. Only models with the same one are compared.

    Returns:
        A row per revision and equation or relation, as `kind` says.
    """
    discovered = relations.loc[relations["kind"] != "identity", _RELATION].astype({"lag": "Int64"})
    rows = pd.concat([equations.assign(kind="equation"), discovered.assign(kind="relation")], ignore_index=True)
    head = {"revision": 1, "last_step": table["step_start"].iloc[-1].tz_convert("UTC"), "settings": settings}
    rows = pd.concat([pd.DataFrame(head, rows.index), rows[["kind"]], rows.drop(columns="kind")], axis="columns")
    if history is None:
        return rows
    latest = history["revision"].max()
    previous = history[history["revision"] == latest]
    # As text, since a stored table may come back with other types.
    if previous.to_csv(index=False) == rows.assign(revision=latest).to_csv(index=False):
        return history
    return pd.concat([history, rows.assign(revision=latest + 1)], ignore_index=True)


def extended_drift(
    drift: pd.DataFrame | None, models: pd.DataFrame, table: pd.DataFrame, cohorts: pd.DataFrame | None
) -> pd.DataFrame:
    """The earlier findings, and those of the latest revision against the one before it.

    Args:
        drift: What this function gave last time, or None.
        models: The table of `extended_history`.
        table: Today's model table.
        cohorts: Today's cohorts of cases, if known.

    Returns:
        A row per revision and finding. `error` is the previous model's WAPE on the `new_steps`, `usual_error`
        its mean on earlier runs, and `drifted` says whether to warn.
    """
    revision = int(models["revision"].max())
    new = models[models["revision"] == revision]
    old = models[models["revision"] == revision - 1]
    rows = [(revision, *finding) for finding in _findings(old, new, table, cohorts)]
    latest = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    latest.insert(1, "last_step", new["last_step"].iloc[0])
    if drift is None:
        return latest
    earlier = drift[drift["revision"] < revision]
    return pd.concat([earlier, latest], ignore_index=True)


def drift_warnings(drift: pd.DataFrame) -> list[str]:
    """A sentence for each finding that `drifted` in the latest revision of `extended_drift`'s table."""
    is_latest = drift["revision"] == drift["revision"].max()
    warnings = []
    for row in drift[is_latest & drift["drifted"]].itertuples():
        if row.kind == "error":
            warnings.append(f"the error of {row.subject} jumped to {row.error:.0%} from {row.usual_error:.0%}")
        else:
            warnings.append(f"{row.subject}: {row.kind.replace('_', ' ')}")
    return warnings


def _findings(
    old: pd.DataFrame, new: pd.DataFrame, table: pd.DataFrame, cohorts: pd.DataFrame | None
) -> list[_Finding]:
    """`old` and `new` are two revisions from `extended_history`."""
    if old.empty:
        return [_Finding("first_model")]
    if old["settings"].iloc[0] != new["settings"].iloc[0]:
        return [_Finding("settings_changed")]
    old_model = from_table(old[old["kind"] == "equation"])
    findings = _errors(old_model, old["last_step"].iloc[0], table, cohorts)
    findings += _relation_changes(old, new)
    return findings or [_Finding("refitted")]


def _errors(
    model: list[Equation], known_until: pd.Timestamp, table: pd.DataFrame, cohorts: pd.DataFrame | None
) -> list[_Finding]:
    """The model's errors on the new steps, beside those of runs of the same length that end before them."""
    history = History.of(table, cohorts)
    known_steps = int((table["step_start"] <= known_until).sum())
    new_steps = len(history) - known_steps
    if not new_steps or not known_steps or not _can_run(model, history):
        return []
    defined = {equation.name for equation in model}
    names = [name for name in GENERAL if name in history.values and name in defined]

    def errors_between(start: int, stop: int) -> list[float]:
        try:
            result = run(model, history, start, stop)
        except DivergenceError:
            return [np.inf] * len(names)
        return [wape(history.values[name][start:stop], result[name]) for name in names]

    starts = _earlier_starts(history.first, known_steps, new_steps)
    earlier_errors = [errors_between(start, min(start + new_steps, known_steps)) for start in starts]
    before = pd.DataFrame(earlier_errors, columns=names)
    findings = []
    for name, error in zip(names, errors_between(known_steps, len(history)), strict=True):
        usual = before[name].mean()
        worst = before[name].max()
        jumps = error > max(_JUMP_FACTOR * usual, usual + _JUMP_MARGIN, worst)
        drifted = bool(jumps and name in (STOCK, FINISHES))
        findings.append(_Finding("error", name, new_steps, error, usual, drifted))
    return findings


def _can_run(model: list[Equation], history: History) -> bool:
    """Whether today's history still has all that an earlier model takes from it."""
    needed = {ref.name for equation in model for ref in reads(equation)}
    needed -= {equation.name for equation in model}
    needed |= {equation.contents.stock for equation in model if equation.contents}
    return needed <= history.values.keys()


def _earlier_starts(first: int, known_steps: int, length: int) -> list[int]:
    """The steps from which runs of `length` steps give the usual error. `first` is the one after the start-up."""
    wanted = min(int(_SKIPPED_SHARE * known_steps), known_steps - 2 * length)
    first_possible = min(first, known_steps - 1)
    earliest = max(wanted, first_possible)
    latest = max(known_steps - length, earliest)
    evenly_spread = np.linspace(earliest, latest, _ORIGINS).astype(int)
    return sorted(set(evenly_spread.tolist()))


def _relation_changes(old: pd.DataFrame, new: pd.DataFrame) -> list[_Finding]:
    before = _signs_by_pair(old)
    after = _signs_by_pair(new)
    with_known_signs = [pair for pair in before if before[pair] and after.get(pair)]
    changes = {
        "relation_appeared": after.keys() - before.keys(),
        "relation_vanished": before.keys() - after.keys(),
        "sign_changed": {pair for pair in with_known_signs if before[pair].isdisjoint(after[pair])},
    }
    findings = []
    for kind, pairs in changes.items():
        findings += [_Finding(kind, pair, drifted=True) for pair in sorted(pairs)]
    return findings


def _signs_by_pair(model: pd.DataFrame) -> dict[str, set[str]]:
    """The known signs between two variables. Without a lag, a relation is the same from either side."""
    signs: dict[str, set[str]] = {}
    for relation in model[model["kind"] == "relation"].itertuples():
        pair = " and ".join(sorted([relation.source, relation.target]))
        signs.setdefault(pair, set())
        if relation.sign != "?":
            signs[pair].add(relation.sign)
    return signs

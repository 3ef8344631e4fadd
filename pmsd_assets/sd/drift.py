"""Model drift: how the previous model did on the steps that a new drop brought, and which relations changed."""

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import DivergenceError, run
from pmsd_assets.equations.equation import Equation, from_table, reads
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.accuracy import wape
from pmsd_assets.sdlog.catalogue import FINISHES, GENERAL, STOCK

_RELATION = ["source", "target", "sign", "lag"]
# The usual error comes from this many runs. They start after this share of the known steps, or earlier if they
# need the room.
_ORIGINS, _SKIPPED_SHARE = 8, 0.7
# An error jumps if it passes the usual one by this factor and this margin, and is the worst seen.
_JUMP_FACTOR, _JUMP_MARGIN = 2.0, 0.05
_COLUMNS = {"revision": "int64", "kind": "str", "subject": "str", "new_steps": "Int64", "error": "float64"}
_COLUMNS |= {"usual_error": "float64", "drifted": "bool"}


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
    rows["revision"] = latest = history["revision"].max()
    if history[history["revision"] == latest].to_csv(index=False) == rows.to_csv(index=False):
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
    revision, rows = int(models["revision"].max()), list[tuple]()
    new, old = (models[models["revision"] == number] for number in (revision, revision - 1))
    if old.empty or old["settings"].iloc[0] != new["settings"].iloc[0]:
        rows.append(("first_model" if old.empty else "settings_changed", None, None, None, None, False))
    else:
        rows += _errors(from_table(old[old["kind"] == "equation"]), old["last_step"].iloc[0], table, cohorts)
        rows += _relation_changes(*(model[model["kind"] == "relation"] for model in (old, new)))
    rows = rows or [("refitted", None, None, None, None, False)]
    latest = pd.DataFrame([(revision, *row) for row in rows], columns=list(_COLUMNS)).astype(_COLUMNS)
    latest.insert(1, "last_step", new["last_step"].iloc[0])
    return latest if drift is None else pd.concat([drift[drift["revision"] < revision], latest], ignore_index=True)


def drift_warnings(drift: pd.DataFrame) -> list[str]:
    """A sentence for each finding that `drifted` in the latest revision of `extended_drift`'s table."""
    latest = drift[(drift["revision"] == drift["revision"].max()) & drift["drifted"]]
    return [
        f"the error of {row.subject} jumped to {row.error:.0%} from {row.usual_error:.0%}"
        if row.kind == "error"
        else f"{row.subject}: {row.kind.replace('_', ' ')}"
        for row in latest.itertuples()
    ]


def _errors(
    model: list[Equation], known: pd.Timestamp, table: pd.DataFrame, cohorts: pd.DataFrame | None
) -> list[tuple]:
    """The usual error is that of runs of the same length that end before the new steps."""
    history, origin = History.of(table, cohorts), int((table["step_start"] <= known).sum())
    steps = len(history) - origin
    defined = {equation.name for equation in model}
    needed = {ref.name for equation in model for ref in reads(equation)} - defined
    needed |= {equation.contents.stock for equation in model if equation.contents}
    if not steps or not origin or not needed <= history.values.keys():
        return []
    names = [name for name in GENERAL if name in history.values and name in defined]

    def errors_from(start: int) -> list[float]:
        stop = min(start + steps, origin) if start < origin else len(history)
        try:
            result = run(model, history, start, stop)
        except DivergenceError:
            return [np.inf] * len(names)
        return [wape(history.values[name][start:stop], result[name]) for name in names]

    wanted = min(int(_SKIPPED_SHARE * origin), origin - 2 * steps)
    earliest = max(wanted, min(history.first, origin - 1))
    latest = max(origin - steps, earliest)
    starts = np.unique(np.linspace(earliest, latest, _ORIGINS).astype(int)).tolist()
    before = pd.DataFrame(map(errors_from, starts), columns=names)
    rows = []
    for name, error in zip(names, errors_from(origin), strict=True):
        usual = before[name].mean()
        jumps = error > max(_JUMP_FACTOR * usual, usual + _JUMP_MARGIN, before[name].max())
        rows.append(("error", name, steps, error, usual, bool(jumps and name in (STOCK, FINISHES))))
    return rows


def _relation_changes(old: pd.DataFrame, new: pd.DataFrame) -> list[tuple]:
    """Without a lag, a relation is the same from either side."""

    def signs(rows: pd.DataFrame) -> dict[str, set[str]]:
        pairs = [" and ".join(sorted(pair)) for pair in zip(rows["source"], rows["target"], strict=True)]
        return {pair: set(of_pair) - {"?"} for pair, of_pair in rows["sign"].groupby(np.array(pairs, object))}

    before, after = signs(old), signs(new)
    changes = {
        "relation_appeared": after.keys() - before.keys(),
        "relation_vanished": before.keys() - after.keys(),
        "sign_changed": {
            pair
            for pair in before.keys() & after.keys()
            if before[pair] and after[pair] and not before[pair] & after[pair]
        },
    }
    return [(kind, pair, None, None, None, True) for kind, pairs in changes.items() for pair in sorted(pairs)]

"""Joining the answers of several scenarios."""

from collections.abc import Sequence

import pandas as pd

from pmsd_assets.sd.model import model_names

TABLES = ("series", "summary", "parameters", "notes", "sensitivity")


def stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def file_stems(names: list[str], kind: str = "scenario") -> dict[str, str]:
    """Distinct names of plain letters, so that a user's name never acts as a path."""
    stems = model_names([f"{kind} {name}" for name in names])
    return {name: stems[f"{kind} {name}"] for name in names}

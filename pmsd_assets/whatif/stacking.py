"""Joining the answers of several scenarios."""

from collections.abc import Sequence

import pandas as pd

from pmsd_assets.sd.stock_flow import model_names

TABLES = ("series", "summary", "parameters", "notes", "sensitivity", "service_levels", "dates", "plans", "deliveries")


def stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The tables below each other. If all are empty, the first one's columns are kept."""
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def file_stems(names: list[str], kind: str = "scenario") -> dict[str, str]:
    """Distinct names of plain letters, so that a user's name never acts as a path.

    Args:
        names: The names of scenarios or documents.
        kind: The word that each stem begins with.

    Returns:
        By name, a file name without a suffix, such as `scenario_demand_rises_20`.
    """
    stems = model_names([f"{kind} {name}" for name in names])
    return {name: stems[f"{kind} {name}"] for name in names}

"""A parsed table as it is stored: in the order that later steps read it in, and with what they ask about it."""

import numpy as np
import pandas as pd

from pmsd_assets.ingest import events
from pmsd_assets.ingest.clock import DAY, micros
from pmsd_assets.ingest.drops import ROW
from pmsd_assets.ingest.layout.detection import Layout

# The rows of a table of this size are ordered by their case's arrival, so that a period need not read all of it.
_ORDERED_ROWS = 100_000


def with_facts(table: pd.DataFrame, layouts: dict[str, Layout], rows_by_drop: dict[str, int]) -> pd.DataFrame:
    """Number the rows in the column `ROW`, and put the facts into the table's `attrs`.

    Args:
        table: Rows from `parse_drop`.
        layouts: How each of their files was read, the newest last.
        rows_by_drop: How many rows of the raw log they come from.
    """
    table = table.assign(**{ROW: np.arange(len(table), dtype="int32")})
    days = micros(table["start"]) // DAY
    if len(table) >= _ORDERED_ROWS and (np.diff(days) < -1).mean() > 1 / 100:
        arrival = pd.Series(days).groupby(pd.factorize(table["case"])[0]).transform("min")
        table = table.take(np.argsort(arrival, kind="stable"))
    table.attrs = {
        "files": list(layouts),
        "layouts": list(map(str, layouts.values())),
        "roles": {column: role for layout in layouts.values() for column, role in layout.roles.items()},
        "rows_by_drop": rows_by_drop,
        "days": events.busy_days(table),
    }
    return table

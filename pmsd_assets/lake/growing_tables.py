"""Reading a table that grows from run to run and cannot be computed again. A failed read must not erase it."""

import io
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pmsd_assets.errors import logger
from pmsd_assets.lake.atomic_writes import is_missing_or_damaged, replacing
from pmsd_assets.lake.stamps import digest
from pmsd_assets.lake.storage import TABLE_FILE, Lake


@dataclass(frozen=True)
class Past:
    """The table so far, or None if it starts anew. If damage is the reason, `facts` say so for the UI."""

    table: pd.DataFrame | None = None
    facts: dict[str, Any] = field(default_factory=dict)


def read_history(lake: Lake, study: str, asset: str, window: str) -> Past:
    """A file that cannot be read raises OSError, and stays. One that is read but damaged is kept under another name."""
    path = lake.folder(study, asset, window) / TABLE_FILE
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return Past()
    try:
        table = pq.read_table(io.BytesIO(content)).to_pandas()
        if "revision" in table:
            return Past(table)
        cause = "it has no column `revision`"
    except (OSError, ValueError, pa.ArrowException) as error:
        if not is_missing_or_damaged(error):
            raise
        cause = str(error)
    kept = path.with_name(f"{TABLE_FILE}.damaged-{digest(content.hex())[:8]}")
    with replacing(kept) as draft:
        draft.write_bytes(content)
    notice = f"{path} is damaged ({cause}), so {asset} starts anew. The damaged file is kept as {kept.name}."
    logger.warning(f"{notice} To get the history back, restore {TABLE_FILE} from a backup and run again.")
    return Past(facts={"shown": {"damaged history": notice}})

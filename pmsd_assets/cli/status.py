"""What `pmsd status` prints."""

from pmsd_assets.cli.terminal import aligned
from pmsd_assets.config.study import Study
from pmsd_assets.defs.runs.asset_states import AssetStatus


def overall(assets: list[AssetStatus]) -> str:
    """A window that was never run makes nothing stale."""
    run = {asset.window for asset in assets if asset.state != "missing"}
    states = {asset.state for asset in assets if asset.window in run or asset.window is None}
    return "failing" if "failing" in states else "fresh" if states <= {"fresh", "no model"} else "stale"


def status_text(study: Study, assets: list[AssetStatus]) -> str:
    """A row per asset, with a column per window."""
    rows: dict[str, list[str]] = {}
    for own in assets:
        rows.setdefault(own.asset, [own.asset]).append(own.state)
    width = len(study.windows) + 1
    table = [["", *study.windows], *(row + [""] * (width - len(row)) for row in rows.values())]
    notes = [f"  {own.asset}{f' [{own.window}]' if own.window else ''}: {note}" for own in assets for note in own.notes]
    return "\n".join([f"{study.name}: {overall(assets)}", *aligned(table), *([""] * bool(notes)), *notes])

"""What `pmsd status` prints."""

from pmsd_assets.cli.terminal import aligned, with_window
from pmsd_assets.config.study import Study
from pmsd_assets.defs.runs.asset_states import AssetStatus


def overall(assets: list[AssetStatus]) -> str:
    """What is missing in a window that was never run, or only asked a question, makes nothing stale."""
    run = {None} | {asset.window for asset in assets if asset.asset == "validation_report" and asset.state != "missing"}
    states = {asset.state for asset in assets if asset.window in run or asset.state != "missing"}
    if "failing" in states:
        return "failing"
    return "fresh" if states <= {"fresh", "no model"} else "stale"


def status_text(study: Study, assets: list[AssetStatus]) -> str:
    """A row per asset, with a column per window."""
    rows: dict[str, list[str]] = {}
    for own in assets:
        rows.setdefault(own.asset, [own.asset]).append(own.state)
    width = len(study.windows) + 1
    table = [["", *study.windows]]
    for row in rows.values():
        # An asset of the whole study fills only the first window's column.
        table.append(row + [""] * (width - len(row)))
    lines = [f"{study.name}: {overall(assets)}", *aligned(table)]

    notes = []
    for own in assets:
        place = with_window(own.asset, own.window)
        notes += [f"  {place}: {note}" for note in own.notes]
    if notes:
        lines += ["", *notes]
    return "\n".join(lines)

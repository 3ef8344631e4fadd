"""The findings of a ready SD-log."""

import pandas as pd

from pmsd_assets.sdlog.catalogue import ARRIVALS, UNEXPLAINED

UNBALANCED = "unbalanced"


def imbalance(table: pd.DataFrame) -> dict[str, object] | None:
    """A stock that differs a little from its flows, as a row of the table of findings without its place."""
    if UNEXPLAINED not in table:
        return None
    sizes = table[UNEXPLAINED].abs()
    worst = table["step_start"][sizes.idxmax()]
    share = sizes.sum() / (table[ARRIVALS].sum() or 1)
    return {
        "name": UNBALANCED,
        "cases": round(sizes.sum()),
        "what": f"The stock differs from its flows by {sizes.sum():,.0f} cases in all, {share:.1%} of the arrivals.",
        "case": f"{worst:%Y-%m-%d}",
        "action": f"The flow {UNEXPLAINED} has the difference, and the forecast continues its mean.",
        "remedy": "Leave the stock's column out to have it derived from the flows.",
    }

"""Where a log's replays show no skill, the forecast leans towards no change.

Say that past forecasts would have done best with half of the change that they foresaw. Today's forecast of a rise by
100 cases is then drawn back, by taking the arrivals a few per cent lower. The process itself stays as it was fitted, so
a scenario has the effect that it had; and one that gives the arrivals is not touched at all.
"""

import numpy as np
import pandas as pd

# The factor on the arrivals, as the model names it.
LEAN = "lean_to_no_change"
# The shares of a forecast's change that are tried.
_SHARES = np.linspace(0, 1, 21)
# Believing all of it weighs as much as this many replays.
_FULL_BELIEF_WEIGHT = 6
# The arrivals are moved by no more than this share.
_MOST_LEAN = 0.1
# In cases: a real backlog is a whole number, and a forecast is not.
_ROUNDING_ERROR = 0.5


def believed_share(replays: pd.DataFrame) -> float:
    """How much of a forecast's change to believe, from 0 to 1.

    Args:
        replays: Rows with `exported_at`, `horizon`, `actual`, `persistence`, and the forecast `before_leaning`.
    """
    if replays.empty or replays["before_leaning"].isna().all():
        return 1.0
    is_seen = replays["before_leaning"].notna().to_numpy()
    replay = pd.factorize(replays["exported_at"])[0][is_seen]
    start = replays["persistence"].to_numpy()[is_seen]
    foreseen = replays["before_leaning"].to_numpy()[is_seen] - start
    real = replays["actual"].to_numpy()[is_seen] - start
    # Each replay counts alike, however large its changes were.
    steps = np.maximum(np.bincount(replay), 1)
    size = np.bincount(replay, np.abs(foreseen) + np.abs(real)) / steps + _ROUNDING_ERROR
    errors = np.abs(np.outer(_SHARES, foreseen) - real) @ (1 / size[replay])
    # Of equal errors, the last is that of the largest share.
    best = _SHARES[::-1][errors[::-1].argmin()]
    whole_replays = len(real) / replays["horizon"].max()
    return float(np.average([best, 1], weights=[whole_replays, _FULL_BELIEF_WEIGHT]))


def lean(change: np.ndarray, by_demand: np.ndarray, believed: float) -> float:
    """The share by which to raise the arrivals, so that the forecast comes nearest to the believed change.

    Args:
        change: Per step, the forecast less today's backlog.
        by_demand: Per step, what 1% more arrivals add to the forecast, times 100.
        believed: The `believed_share`.
    """
    reach = by_demand @ by_demand
    if not reach:
        return 0.0
    wanted = (believed - 1) * change
    return float(np.clip(wanted @ by_demand / reach, -_MOST_LEAN, _MOST_LEAN))

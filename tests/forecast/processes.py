"""Generated tables of tickets whose truth is known. None is built like the ageing chain."""

import numpy as np
import pandas as pd

TODAY = pd.Timestamp("2025-03-03")
HORIZON_DAYS = 91


def days_of(years):
    """Up to long after today, so that the future is known too."""
    return pd.date_range(TODAY - pd.Timedelta(days=round(365 * years)), TODAY + pd.Timedelta(days=400))


def tickets(days, per_day, median_stay=6.0, works=None, seed=0):
    """Poisson arrivals with lognormal stays. A ticket that is due on a day without work closes on the next with."""
    random = np.random.default_rng(seed)
    arrival_days = days.repeat(random.poisson(np.broadcast_to(per_day, len(days))))
    opened = arrival_days + pd.to_timedelta(random.uniform(9, 17, len(arrival_days)), unit="h")
    due = opened + pd.to_timedelta(median_stay * random.lognormal(0, 0.8, len(opened)), unit="D")
    if works is not None:
        working = days[works]
        day = working[np.minimum(working.searchsorted(due.normalize()), len(working) - 1)]
        due = np.maximum(day + (opened - arrival_days), opened)
    return pd.DataFrame({"id": range(len(opened)), "opened": opened.floor("s"), "closed": due.floor("s")})


def summer(days):
    """From 0.4 in January to 1.6 in July."""
    return 1 - 0.6 * np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 15) / 365)

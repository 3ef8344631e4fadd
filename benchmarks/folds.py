"""Choosing the forecast's constants on some tables, so that they can be scored on the others.

Choosing takes thousands of forecasts. So each table is counted once, and a forecast is fitted on a slice of the counts.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache
from itertools import repeat
from typing import NamedTuple
from unittest import mock

import numpy as np

import pmsd_assets as pmsd
from benchmarks.case_tables import DAY, cases_of, export_at, horizons_of
from pmsd_assets.equations.history import History
from pmsd_assets.forecast import constants
from pmsd_assets.forecast.arrivals import Demand
from pmsd_assets.forecast.bands import spread_of_backlog
from pmsd_assets.forecast.finish_chances import FinishChances
from pmsd_assets.sdlog.catalogue import ARRIVALS, STOCK

FOLDS = 5
ORIGINS = 18
# The values that are tried. The search starts from the first of each, which are the plain rival's.
CANDIDATES = {
    "PRIOR_CASES": (1, 8, 30),
    "MEMORY_DAYS": (90, 135),
    "FADING_DAYS": (30, 60),
    "RECENT_DAYS": (14, 28),
    "FIRST_YEAR_BELIEF": (0.4, 0.7),
}
# The usual factor of the band is the least at which it holds this share, in the mean over the tables.
HELD = 0.86
_BAND_FACTORS = np.arange(1, 4, 0.05).round(2)
Values = Mapping[str, float]


class Tried(NamedTuple):
    """One table under some values: its errors over those of no change, and what each of `_BAND_FACTORS` holds."""

    blind: float
    given: float
    held: np.ndarray


def folds_of(tables: Sequence[str]) -> list[Sequence[str]]:
    """Neighbours in the alphabet, which are often of one source, stay together."""
    return [list(fold) for fold in np.array_split(np.array(tables, object), FOLDS)]


def chooser(tables: Sequence[str], workers: Executor) -> Callable[[Sequence[str]], Values]:
    """A function from some of these tables to the constants that serve them best, tried one after the other."""

    @cache
    def tried(*values: float) -> dict[str, Tried]:
        named = dict(zip(CANDIDATES, values, strict=True))
        return dict(zip(tables, workers.map(try_values, tables, repeat(named)), strict=True))

    def chosen_on(training: Sequence[str]) -> Values:
        def error(values: Values) -> float:
            results = tried(*values.values())
            return sum(np.log(results[table].blind * results[table].given) for table in training)

        best: dict[str, float] = {name: values[0] for name, values in CANDIDATES.items()}
        for name, values in CANDIDATES.items():
            best = min((best | {name: value} for value in values), key=error)
        held = np.mean([tried(*best.values())[table].held for table in training], axis=0)
        return best | {"USUAL_BAND_FACTOR": float(_BAND_FACTORS[np.argmax(held >= HELD)])}

    return chosen_on


def try_values(table: str, values: Values) -> Tried:
    errors = np.zeros(3)
    misses_in_spreads = []
    with mock.patch.multiple(constants, **values):
        for history in _slices_of(table):
            past = history.until(history.split)
            today = past.values[STOCK][-1]
            actual = history.values[STOCK][history.split :]
            demand = Demand.of(past)
            arrivals = demand.expected(history.slots[history.split :]) * demand.yearly.factors(history)[history.split :]
            remaining, by_arrival = _responses(history)
            blind = remaining + by_arrival @ arrivals
            given = remaining + by_arrival @ history.values[ARRIVALS][history.split :]
            errors += [np.abs(forecast - actual).sum() for forecast in (blind, given, today)]
            spread = spread_of_backlog(blind, remaining, past)
            misses_in_spreads.append(np.abs(blind - actual) / spread)
    held = (np.concatenate(misses_in_spreads) <= _BAND_FACTORS[:, None]).mean(axis=1)
    return Tried(errors[0] / errors[2], errors[1] / errors[2], held)


@cache
def _slices_of(table: str) -> list[History]:
    """Per origin, the counts up to its horizon's end, with the origin as their split."""
    logging.getLogger("pmsd").setLevel(logging.ERROR)
    horizons = horizons_of(table, ORIGINS)
    end = horizons[-1][-1] + DAY
    model = pmsd.discover(export_at(cases_of(table), end), "1d", whatif={"today": end.to_pydatetime()})
    whole = History.of(model["forecast_table"], model["forecast_cohorts"])
    starts = model["forecast_table"]["step_start"].dt.tz_localize(None)
    bounds = [starts.searchsorted([days[0], days[-1] + DAY]) for days in horizons]
    return [replace(whole.until(stop), split=origin) for origin, stop in bounds]


def _responses(history: History) -> tuple[np.ndarray, np.ndarray]:
    """Per step, today's cases that are still open; and as steps by steps, the share of each step's arrivals."""
    chain = FinishChances.of(history)
    stays = history.until(history.split).stays[STOCK]
    is_open = stays.left >= history.split
    remaining = stays.cases[is_open] @ chain.still_open(history.split - stays.entered[is_open])[:, 1:]
    steps = np.arange(len(remaining))
    ages = steps[:, None] - steps
    staying = np.where(ages >= 0, 1 - chain.chances[chain.ages.stage_at(ages), steps[:, None]], 1)
    return remaining, np.tril(np.cumprod(staying, axis=0))

"""How full a desk is, from its tickets alone."""

import heapq

import numpy as np
import pandas as pd
import pytest

import pmsd_assets as pmsd
from benchmarks.desks import wall_clock
from pmsd_assets.discovery.capacity import case_queue as measuring

PEOPLE = 10
CASES_AN_HOUR = 3


def case_queue(came, stays):
    return measuring.case_queue(came, stays, week_ends=np.arange(0, came[-1], 40))


def desk(load, hours=1040, delay=0.0, in_order=True, seed=0):
    """When the cases came and how long they stayed. Work is lognormal, and a delay follows it."""
    random = np.random.default_rng(seed)
    came = np.sort(random.uniform(0, hours, random.poisson(CASES_AN_HOUR * hours)))
    work = load * PEOPLE / CASES_AN_HOUR * random.lognormal(-0.18, 0.6, len(came))
    rank = came if in_order else random.random(len(came))
    free = [0.0] * PEOPLE
    waiting = []
    done = np.empty(len(came))
    coming = 0
    for _ in came:
        now = heapq.heappop(free)
        if not waiting:
            now = max(now, came[coming])
        while coming < len(came) and came[coming] <= now:
            heapq.heappush(waiting, (rank[coming], coming))
            coming += 1
        _, case = heapq.heappop(waiting)
        done[case] = max(now, came[case]) + work[case]
        heapq.heappush(free, done[case])
    done += random.exponential(delay, len(came))
    return came, np.where(done < hours, done - came, np.inf)


@pytest.mark.parametrize(
    ("load", "settings"),
    [(0.9, {}), (0.9, {"delay": 4}), (0.8, {}), (1.1, {}), (1.1, {"in_order": False}), (1.1, {"delay": 8})],
)
def test_the_capacity_is_measured(load, settings):
    assert case_queue(*desk(load, **settings)).capacity == pytest.approx(CASES_AN_HOUR / load, rel=0.05)


@pytest.mark.parametrize("delay", [4, 60])
def test_a_delay_is_no_queue(delay):
    assert [case_queue(*desk(0.3, delay=delay, seed=seed)) for seed in range(5)] == [None] * 5


def test_cases_that_never_close_are_no_overload():
    came, stays = desk(0.3, hours=2080, delay=30)
    assert case_queue(came, np.where(np.arange(len(came)) % 10, stays, np.inf)) is None


def test_stays_that_grow_by_themselves_are_no_queue():
    came, stays = desk(0.3, delay=16)
    assert case_queue(came, stays * (1 + 0.5 * np.sin(came / 60))) is None


def test_the_order_of_an_export_s_rows_is_no_queue():
    """The dates have no time of day, and each day's cases are listed as they closed."""
    came, stays = desk(0.3, delay=16)
    days = 8 * (came // 8)
    assert case_queue(days, stays[np.lexsort((stays, days))]) is None


@pytest.mark.parametrize("spelling", ["dates alone", "opened at night"])
def test_an_overloaded_desk_is_measured_from_its_tickets(spelling):
    came, stays = desk(1.1)
    opened = wall_clock(pd.Series(came))
    closed = wall_clock(pd.Series(came + np.nan_to_num(stays, posinf=0))).where(np.isfinite(stays))
    if spelling == "dates alone":
        opened, closed = opened.dt.normalize(), closed.dt.normalize()
    else:
        opened -= pd.to_timedelta(np.random.default_rng(0).integers(24, size=len(came)), unit="h")
    tickets = pd.DataFrame({"id": range(len(came)), "opened": opened, "closed": closed})
    model = pmsd.discover(tickets)
    pool = model["capacity"].set_index("parameter")["value"]
    steps_a_week = model["forecast_table"]["calendar_slot"].nunique()
    assert steps_a_week * pool["arrivals"] / pool["utilisation"] == pytest.approx(40 * CASES_AN_HOUR / 1.1, rel=0.04)


def test_few_cases_show_nothing():
    assert case_queue(*desk(0.95, hours=100)) is None

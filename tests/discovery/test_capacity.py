"""Pools against simulated desks, whose true utilisation and true answers are known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from benchmarks.desks import DESKS, exported, history, utilisations
from benchmarks.whatif import ask, trial_of
from pmsd_assets.discovery.capacity.evidence import erlang_c
from pmsd_assets.discovery.capacity.pools import pools_of
from tests.support import table


@cache
def measured(name):
    today = history(DESKS[name].process, seed=7)
    log, sections = exported(DESKS[name], today)
    pools = pools_of(table(log, "capacity", **sections | {"whatif": sections["whatif"] | {"forecast": True}}))
    return pools, utilisations(today)


def test_erlang_s_formula_by_hand():
    assert [erlang_c(1, 0.3), erlang_c(2, 1), erlang_c(2, 2)] == pytest.approx([0.3, 1 / 3, 1])


@pytest.mark.parametrize("name", ["heavy", "after-delay", "hidden-tasks", "breaks", "no-starts", "priorities"])
def test_the_fullest_pool_is_measured_whatever_the_log_hides(name):
    pools, truth = measured(name)
    fullest = pools[np.argmax(truth)]
    # The estimate is for the latest weeks' demand, and the truth for the whole log's.
    assert fullest.utilisation * 24 / fullest.arrivals == pytest.approx(max(truth), abs=0.05)
    assert fullest.staff == pytest.approx(DESKS[name].process.staff[np.argmax(truth)], rel=0.02)
    assert (fullest.overhead > 0.1, fullest.other_work > 0.1) == (name == "breaks", name == "hidden-tasks")


def test_a_queue_is_told_from_a_delay_and_tickets_claim_nothing():
    queueing, delayed = measured("heavy")[0][1], measured("slack")[0][1]
    assert queueing.queue_share > 0.5
    assert delayed.queue_share < 3 * delayed.queue_share_error
    assert delayed.least_utilisation == pytest.approx(0.3, abs=0.04)
    assert [pool.is_measured for pool in measured("tickets")[0]] == [False]


@pytest.mark.slow
def test_effects_agree_with_the_desks_rerun():
    answers = pd.concat([ask(trial_of(name, seed=7, reruns=8)) for name in ("live", "slack")])
    assert answers["error"].median() <= 0.25
    assert answers["inside"].mean() >= 0.75
    idle_people = answers.query("desk == 'slack' and change == 'staff -20%'").iloc[0]
    assert abs(idle_people["predicted"]) < 1

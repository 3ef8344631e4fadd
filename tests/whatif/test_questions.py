"""A manager's questions against the reruns of simulated desks, which share no code with PMSD."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import desks, questions
from pmsd_assets.whatif.questions.cheapest import Trial, cheapest


@pytest.fixture(scope="module")
def exam():
    return questions.Exam("rework", reruns=8)


def test_service_levels_and_dates(exam):
    changes = {name: questions.SERVICE_CHANGES[name] for name in ("none", "people +20%")}
    levels = pd.DataFrame(questions.service_levels(exam, changes))
    assert levels["error"].max() < 0.08
    assert levels["inside"].all()
    dates = pd.DataFrame(questions.dates(exam)).set_index("question")
    assert dates.loc["Day cleared", "error"].max() <= 1
    assert dates.loc["Day above", "inside"]


def test_every_lever_has_about_its_true_effect(exam):
    effects = pd.DataFrame(questions.levers(exam)).set_index("question")
    assert len(set(effects.index)) == 7
    assert effects.loc[["Wait", "Skipping", "Clearing"], "error"].max() < 0.15
    assert effects["error"].median() < 0.25
    clear = effects[effects["true"].abs() > 1]
    assert (clear["value"] / clear["true"]).between(0.3, 1.5).all()


def test_time_is_split_as_the_desk_spends_it(exam):
    spent = exam.model["time_spent"].set_index("activity")
    rounds = 1 / (1 - exam.today.process.rework)
    assert spent.loc["Solve", ["tasks", "work_hours"]].tolist() == pytest.approx([rounds, rounds * 1.95], rel=0.04)
    assert spent.loc["Close", "delay_hours"] == pytest.approx(4, rel=0.05)
    assert spent.loc["Solve", "queue_hours"] > 3 * spent.loc["Solve", "delay_hours"]
    assert spent.loc[["Solve", "Assess"], "pool_name"].tolist() == ["Solve", "Assess & Close"]


@pytest.mark.slow
def test_the_cheapest_plan_is_truly_enough_and_nearly_the_cheapest(exam):
    cost, probability = questions.plans(exam)
    assert cost["error"] < 0.1
    assert probability["true"] >= 0.75


@pytest.mark.slow
def test_a_cost_of_waiting_alone_weighs_people_against_cases(exam):
    def people(cost):
        plans = exam.model.scenario(plan={"cost_per_person": 100, "cost_per_waiting_case": cost}).plans
        assert plans["cost_a_day"].is_monotonic_increasing
        return plans.loc[plans["rank"] == 1, "people"].sum()

    assert people(5) < sum(exam.today.staff) < people(500)


@pytest.mark.slow
def test_a_longer_queue_falls_on_the_segment_that_goes_last():
    exam = questions.Exam("priorities", reruns=8)
    rows = pd.DataFrame(questions.service_levels(exam, {"more": questions.SERVICE_CHANGES["demand +20%"]}))
    medians = rows[rows["asked"].str.contains("p50 P")].set_index("asked")
    assert (medians["value"] / medians["true"]).between(0.6, 1.5).all()
    assert medians["true"].max() > 5 * medians["true"].min()
    assert desks.DESKS["priorities"].process.priorities == len(medians)


@given(
    st.lists(st.tuples(st.integers(1, 9), st.integers(1, 9)), min_size=1, max_size=3),
    st.integers(1, 12),
    st.integers(0, 3),
)
def test_the_search_equals_trying_every_plan(pools, limit, case_cost):
    costs, loads = np.array(pools).T

    def trial(moves):
        backlog = (loads / np.add(moves, 1)).sum()
        return Trial(costs @ moves + case_cost * backlog, backlog - limit)

    ranges = [range(5)] * len(pools)
    best, is_certain = cheapest(trial, ranges, costs, 3)
    enough = sorted(trial(moves).cost for moves in product(*ranges) if trial(moves).shortfall <= 0)
    assert is_certain
    assert [trial(moves).cost for moves in best] == pytest.approx(enough[:3])

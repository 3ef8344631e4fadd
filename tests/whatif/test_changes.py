import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmsd_assets.config.templates import Templates
from pmsd_assets.errors import InputError
from pmsd_assets.sd.simulation import translated
from pmsd_assets.whatif.stacking import file_stems
from tests.support import result_of, series_of

TEMPLATES = {
    "advertising": {"budget": 100, "cost_per_case": 20, "revenue_per_case": 10, "reinvested_share": 0.1},
    "resource_efficiency": {"share": 0.85},
    "process_efficiency": {"gain": 0.1},
    "workload": {"elasticity": -0.2},
    "training": {"weekly_hours": 4, "hours_needed": 20},
    "staff_follows_arrivals": {},
    "staff_follows_target": {"desired_finish_rate": 45},
    "shared_staff": {"between": ["front", "specialists"]},
    "capacity": {"limit": 90},
}


@pytest.mark.parametrize(
    ("change", "added"),
    [
        ({"step": 5, "at": "2d"}, [5] * 7),
        ({"step": 5, "at": "2025-07-09", "until": "2025-07-14"}, [0, 0, 5, 5, 5, 0, 0]),
        ({"ramp": 10, "over": "1w", "at": "2025-07-08"}, [0, 2, 4, 6, 8, 10, 10]),
        ({"ramp": 65}, [1, 2, 3, 4, 5, 6, 7]),
        ({"pulse": 9, "at": "2025-07-10"}, [0, 0, 0, 9, 0, 0, 0]),
        ({"equation": "arrival_rate + 3"}, [3] * 7),
    ],
)
def test_a_change_adds_what_and_when_it_says(ask, change, added):
    answer = ask(changes={"variable": "arrival_rate", **change})
    assert series_of(answer, "arrival_rate", "difference")[:7] == pytest.approx(added)


def test_set_scale_mean_and_a_table(ask, steady, tmp_path):
    usual = steady.usual["arrival_rate"][:, 0]

    def arrivals(**change):
        return series_of(ask(changes={"variable": "arrival_rate", **change}), "arrival_rate")

    assert arrivals(set=7) == pytest.approx(7)
    assert arrivals(scale=1.5) == pytest.approx(1.5 * usual)
    assert arrivals(mean=50) == pytest.approx(usual * 50 / usual.mean())
    assert arrivals(step=-1000) == pytest.approx(0)
    (tmp_path / "plan.csv").write_text("date;cases\n2025-07-08;11,5\n2025-07-10;20\n")
    assert arrivals(csv=str(tmp_path / "plan.csv"))[:6] == pytest.approx([usual[0], 11.5, 11.5, 20, 20, 20])
    amounts = {"path": str(tmp_path / "plan.csv"), "kind": "amount"}
    assert arrivals(csv=amounts)[:6] == pytest.approx([usual[0], 5.75, 5.75, 10, 10, usual[5]])


def test_the_log_s_own_names_act_on_the_levers(ask):
    assert result_of(ask(changes={"variable": "unique_resources", "step": 2}), "resources") == pytest.approx(12, 0.01)
    quicker = ask(changes={"variable": "avg_service_time", "scale": 0.8})
    assert series_of(quicker, "service_factor") == pytest.approx(0.8)
    assert series_of(quicker, "avg_service_time", "difference").max() < 0


def test_added_variables_stocks_and_flows(ask):
    answer = ask(
        variables={"price": "3", "income": "price * finish_rate", "wages": "8 * staff"},
        stocks={"cash": {"initial": 100, "inflows": "income", "outflows": "wages"}},
        changes={"variable": "price", "scale": 2},
    )
    assert series_of(answer, "cash") == pytest.approx(100 + np.cumsum(6 * series_of(answer, "finish_rate") - 80))


@settings(max_examples=15)
@given(*[st.floats(0, 3)] * 4)
def test_no_case_is_lost_or_made_up(ask, steady, arrivals, staff, service, finishes):
    factors = {"arrival_rate": arrivals, "staff": staff, "service_factor": service, "finish_rate": finishes}
    answer = ask(changes=[{"variable": name, "scale": factor, "until": "6w"} for name, factor in factors.items()])
    stock, came, went = (series_of(answer, name) for name in ("cases_in_process", "arrival_rate", "finish_rate"))
    assert stock == pytest.approx(steady.baseline.table["cases_in_process"].iloc[-1] + np.cumsum(came - went), abs=1e-6)
    assert answer.series["mean"].min() > -1e-6


def test_without_staff_nothing_finishes_and_without_arrivals_the_backlog_drains(ask):
    assert series_of(ask(changes={"variable": "staff", "set": 0}), "finish_rate")[-20:].mean() < 0.5
    assert series_of(ask(changes={"variable": "arrival_rate", "set": 0}), "cases_in_process")[-1] < 0.5


def test_advertising_wins_cases_after_its_delay(ask, steady):
    plain = {"budget": 100, "cost_per_case": 20, "delay": "1w", "largest_gain": 1e9}
    won = series_of(ask(templates={"advertising": plain}), "advertising.won_cases")
    usual = steady.usual["arrival_rate"][:, 0] / steady.usual["usual_arrivals"][:, 0]
    assert won == pytest.approx(5 * (1 - 0.8 ** np.arange(65)) * usual, abs=1e-4)
    fed_back = ask(templates={"advertising": plain | {"revenue_per_case": 10, "reinvested_share": 0.2}})
    assert series_of(fed_back, "advertising.won_cases")[-5:].mean() > 1.8 * won[-5:].mean()


def test_a_limit_rejects_what_does_not_fit(ask, steady):
    answer = ask(templates={"capacity": {"limit": 50}})
    rejected = series_of(answer, "capacity.rejected_cases")
    assert rejected + series_of(answer, "arrival_rate") == pytest.approx(steady.usual["arrival_rate"][:, 0])
    assert series_of(answer, "cases_in_process")[10:].mean() == pytest.approx(50, rel=0.05)
    assert not series_of(ask(templates={"capacity": {"limit": 500}}), "capacity.rejected_cases").any()


def test_efficiency_gives_required_and_idle_hours(ask):
    answer = ask(templates={"resource_efficiency": {"share": 0.85, "weekly_hours": 40}})
    work, required, idle = (result_of(answer, f"resource_efficiency.{x}_hours") for x in ("work", "required", "idle"))
    assert work == pytest.approx(40 * (0.55 + 0.935), rel=0.05)
    assert (required, idle) == pytest.approx((work / 0.85, 80 - work / 0.85))
    assert result_of(answer, "backlog", "difference") > 0


def test_staff_follow_their_target_with_the_time_to_hire(ask, steady):
    wanted = 10 * 60 / steady.usual["usual_arrivals"][0, 0]
    answer = ask(templates={"staff_follows_target": {"desired_finish_rate": 60, "time_to_hire": "2w"}})
    assert series_of(answer, "staff") == pytest.approx(wanted + (10 - wanted) * 0.9 ** np.arange(65))
    quick = {"staff_follows_arrivals": {"time_to_hire": "1w"}}
    assert series_of(ask(changes={"variable": "arrival_rate", "scale": 1.5}, templates=quick), "staff")[-1] > 14


def test_training_first_costs_time_and_then_saves_it(ask):
    answer = ask(templates={"training": {"weekly_hours": 10, "hours_needed": 20, "delay": "1w"}})
    assert series_of(answer, "training.time_away")[[0, 9, 10]] == pytest.approx([0.25, 0.25, 0], abs=1e-5)
    assert series_of(answer, "service_factor")[[0, -1]] == pytest.approx([1, 0.8], abs=1e-4)
    assert (
        series_of(answer, "cases_in_process", "difference")[5]
        > 0
        > series_of(answer, "cases_in_process", "difference")[-1]
    )


def test_workload_process_efficiency_and_sharing_relieve_a_busy_desk(ask):
    busy = {"changes": {"variable": "arrival_rate", "scale": 1.3}}
    for name in ("workload", "process_efficiency", "shared_staff"):
        answer = ask(**busy, templates={name: TEMPLATES[name]})
        assert result_of(answer, "backlog") < result_of(ask(**busy), "backlog") - 3
        assert result_of(answer, "resources") == pytest.approx(10)
    assert series_of(answer, "staff[organisation=specialists]")[-1] == pytest.approx(6.3, abs=0.3)


@pytest.mark.parametrize("suffix", [".mdl", ".xmile"])
def test_all_templates_compose_and_pysd_reproduces_the_exported_model(ask, suffix):
    assert set(TEMPLATES) == set(Templates.model_fields)
    answer = ask(
        templates=TEMPLATES,
        changes=[{"variable": "advertising.budget", "ramp": 50, "at": "2w"}, {"variable": "staff", "pulse": -3}],
        variables={'a "b" | <c>': "lag(staff, 2) + lag(cash, 1)"},
        stocks={"cash": {"inflows": "arrival_rate"}},
    )
    names, stocks = answer.model.names, {e.name for e in answer.model.elements if e.kind == "stock"}
    with translated(answer.model_files()[suffix], suffix) as model:
        result = model.run()
    for variable in set(answer.series["variable"]):
        # A level in a model file is the value at the step's start.
        theirs, ours = result[names[variable]].to_numpy(), series_of(answer, variable)
        theirs, ours = (theirs[1:], ours[:-1]) if variable in stocks else (theirs, ours)
        assert theirs == pytest.approx(ours, rel=1e-6, abs=1e-6), variable


def test_a_goal_finds_its_lever_or_says_that_none_does(ask):
    more = {"changes": {"variable": "arrival_rate", "scale": 1.25}}
    found = ask(**more, goal={"lever": "staff", "result": "backlog", "value": 110})
    again = ask(changes=[more["changes"], {"variable": "staff", "set": result_of(found, "resources")}])
    assert result_of(again, "backlog") == pytest.approx(110, rel=1e-3)
    none = ask(goal={"lever": "staff", "result": "throughput", "value": 90})
    assert none.notes["kind"][0] == "goal_out_of_reach"
    assert "No value of people" in none.notes["text"][0]


def test_levers_are_ranked_by_what_they_do(ask):
    ranked = ask(sensitivity=True).sensitivity.set_index("lever")
    assert ranked["name"].iloc[[0, -1]].tolist() == ["demand", "duration[Close]"]
    fewer = result_of(ask(changes={"variable": "staff", "scale": 0.9}), "backlog", "difference")
    assert ranked.loc["staff", "backlog_lower"] == pytest.approx(fewer)


def test_everyday_names_and_amounts_mean_the_model_s(ask):
    def backlog(**change):
        return result_of(ask(changes=change), "backlog")

    more = backlog(variable="arrival_rate", scale=1.2)
    assert [backlog(variable="Demand", scale="+20%"), backlog(variable="demand", step="+20%")] == [more] * 2
    one_less = backlog(variable="staff[organisation=specialists]", step=-1)
    assert [backlog(variable=f"people[{pool}]", step=-1) for pool in ("specialists", "investigate")] == [one_less] * 2
    slower = backlog(variable="service_factor[organisation=specialists]", scale=1.2)
    assert backlog(variable="duration[Investigate]", scale=1.2) == pytest.approx(slower)
    # The desk's replies take 14 working hours on average.
    assert backlog(variable="wait[Close]", set="7h") == pytest.approx(backlog(variable="wait", scale=0.5), rel=0.03)
    own = ask(variables={"demand": "2", "rework": "demand"}, changes={"variable": "demand", "set": 3})
    assert (result_of(own, "rework"), result_of(own, "backlog", "difference")) == (3, 0)


def test_ranking_builds_on_a_scenario_s_own_levers(ask):
    ranked = ask(changes={"variable": "skipped[Close]", "set": 1}, sensitivity=True).sensitivity.set_index("name")
    assert ranked.loc["wait", ["backlog_lower", "backlog_higher"]].tolist() == [0, 0]


def test_leaving_the_log_s_range_is_a_warning(ask):
    assert "demand rises to" in ask(changes={"variable": "arrival_rate", "scale": 1.5}).notes["text"][0]
    assert ask(changes={"variable": "arrival_rate", "scale": 1.01}).notes.empty


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"changes": {"variable": "arival_rate", "scale": 2}}, "Did you mean 'arrival_rate'"),
        ({"changes": {"variable": "process_active_time", "scale": 2}}, "has no path to backlog"),
        ({"variables": {"mood": "1"}, "changes": {"variable": "mood", "set": 2}}, "'mood' has no path"),
        ({"variables": {"cost": "2 * staf"}}, "Did you mean 'staff'"),
        ({"variables": {"staff": "2"}}, "'staff' is taken"),
        ({"changes": {"variable": "cases_in_process", "set": 2}}, "is a stock"),
        ({"changes": {"variable": "utilisation[organisation=front]", "set": 1}}, "whatif.capacity"),
        ({"changes": {"variable": "staff", "equation": "finish_rate"}}, "algebraic loop"),
        ({"changes": {"variable": "staff", "equation": "__import__(1)"}}, "is not a function"),
        ({"changes": {"variable": "staff", "equation": "ln(0 * staff - 1)"}}, "no finite value"),
        ({"changes": {"variable": "staff", "step": 1, "at": "2030-01-01"}}, "in force in no step"),
        ({"templates": {"shared_staff": {"between": ["front", "specialist"]}}}, "organisation=specialists"),
        ({"goal": {"lever": "staff", "result": "backlok"}}, "Did you mean 'backlog'"),
        ({"goal": {"lever": "staff", "result": "arrival_rate", "value": 3}}, "has no effect on"),
    ],
)
def test_a_faulty_scenario_says_what_to_do(ask, scenario, message):
    with pytest.raises(InputError, match=message):
        ask(**scenario)


def test_without_the_capacity_structure_staff_is_an_error_and_no_flat_line(runner_with, ask):
    plain = runner_with(runs=1, capacity={"use": False})
    with pytest.raises(InputError, match="has no path"):
        ask(plain, changes={"variable": "staff", "scale": 0.5})
    with pytest.raises(InputError, match="needs the capacity structure"):
        ask(plain, templates={"training": {"weekly_hours": 1}})
    assert result_of(ask(plain, changes={"variable": "arrival_rate", "scale": 2}), "backlog", "relative") > 0.5


def test_a_name_never_acts_as_a_path():
    assert list(file_stems(["../a", "a", "A"]).values()) == ["scenario_a", "scenario_a_2", "scenario_a_3"]

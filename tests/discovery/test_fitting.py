import numpy as np
import pandas as pd
import pytest

from pmsd_assets.discovery.cld import feedback_loops, transitive_links
from pmsd_assets.errors import InputError
from tests.support import assets, model_assets, series_table, stock_series

RANDOM = np.random.default_rng(0)
ARRIVALS = RANDOM.poisson(40 + 15 * np.sin(np.arange(150) / 9))
STAFF = np.repeat(RANDOM.integers(4, 12, 15), 10).astype(float)
FLOWS = stock_series(ARRIVALS, lambda step, stock, _: 0.02 * STAFF[step] * stock, start=250)
STEPS = series_table(
    0.7,
    **FLOWS,
    staff=STAFF,
    overtime=500 - 0.5 * np.roll(FLOWS["arrival_rate"], 3) + RANDOM.normal(0, 0.5, 150),
    weather=RANDOM.normal(20, 3, 150),
)


def discovered(*names, **model):
    return {name: artefact.table for name, artefact in model_assets(STEPS, "cld", *names, model=model).items()}


def links(found):
    return {(row.source, row.target): (row.sign, row.delay) for row in found["cld"].itertuples()}


@pytest.fixture(scope="module")
def with_staff():
    return discovered("validation_report", exogenous="staff")


def test_the_true_structure_is_discovered(with_staff):
    cld = with_staff["cld"]
    sizeable = cld[cld["effect"].abs() > 0.1 * cld["effect"].abs().groupby(cld["target"]).transform("max")]
    assert links({"cld": sizeable}) == {
        ("arrival_rate", "cases_in_process"): ("+", 0),
        ("finish_rate", "cases_in_process"): ("-", 0),
        ("cases_in_process", "finish_rate"): ("+", 1),
        ("staff", "finish_rate"): ("+", 0),
        ("arrival_rate", "overtime"): ("-", 3),
    }
    assert with_staff["feedback_loops"][["loop", "variables"]].to_numpy().tolist() == [
        ["B1", ["cases_in_process", "finish_rate"]]
    ]
    errors = with_staff["validation_report"].set_index("variable")["wape"]
    assert errors["cases_in_process"] < 0.02
    assert "staff" not in errors


def test_every_candidate_has_a_score_or_a_reason_and_the_simpler_wins_a_tie(with_staff):
    scores = with_staff["candidate_scores"]
    assert (scores["error"].notna() != scores["note"].notna()).all()
    assert scores.groupby("variable")["chosen"].sum().eq(1).all()
    assert {"lasso", "support_vector", "third_order", "capacity_limit"} <= set(scores["family"])
    own = scores[(scores["variable"] == "weather") & (scores["round"] == 1)]
    tied = own[own["error"] <= 1.02 * own["error"].min()]
    assert len(tied) > 1
    assert tied.loc[tied["chosen"], "parameters"].item() == tied["parameters"].min()


def test_links_can_be_forced_and_forbidden():
    force = [{"source": "weather", "target": "finish_rate", "lag": 2}]
    found = links(discovered(force=force, forbid=[{"source": "arrival_rate", "target": "overtime"}]))
    assert found["weather", "finish_rate"][1] == 2
    assert ("arrival_rate", "overtime") not in found


def test_a_shape_can_be_picked_and_an_equation_replaced():
    given = {"finish_rate": "0.02 * staff * lag(cases_in_process, 1)"}
    found = discovered("validation_report", exogenous="staff", shapes={"overtime": "logarithmic"}, equations=given)
    equations = found["fitted_equations"].set_index("name")
    assert "ln(" in equations.loc["overtime", "expression"]
    assert equations.loc["finish_rate", "family"] == "given"
    assert found["validation_report"].set_index("variable").loc["cases_in_process", "wape"] < 1e-9


def test_algorithm_1_is_selectable_and_is_what_the_report_compares_with(with_staff):
    plain = discovered("validation_report", exogenous="staff", method="algorithm_1")
    assert "first_order" not in set(plain["candidate_scores"]["family"])
    assert plain["validation_report"]["wape"].tolist() == pytest.approx(
        with_staff["validation_report"]["algorithm_1_wape"].tolist()
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"exogenous": "staf"}, "model.exogenous.*Did you mean 'staff'"),
        ({"equations": {"overtime": "2 * wether"}}, "model.equations.overtime.*Did you mean 'weather'"),
        ({"equations": {"overtime": "weather", "weather": "overtime"}}, "algebraic loop"),
        ({"equations": {"finish_rate": "cases_in_process / 5"}}, r"algebraic loop.*lag\(variable, 1\)"),
        ({"equations": {"overtime": "1 / (staff - staff)"}}, "overtime has no finite value"),
        ({"equations": {"cases_in_process": "5"}}, "follows from the balance"),
        ({"equations": {"arrival_rate": "5"}}, "is an input"),
        ({"labels": {"finish_rate": "stock"}}, "so it is a flow"),
        ({key: [{"source": "staff", "target": "overtime"}] for key in ("force", "forbid")}, "also forbidden"),
    ],
)
def test_impossible_settings_are_explained(model, message):
    with pytest.raises(InputError, match=message):
        discovered(**model)


@pytest.mark.parametrize(
    ("window", "settings"),
    [
        ("1d", {}),
        ("1w", {"variables": {"durations": "working", "attribution": "any_event"}}),
        pytest.param(
            "1d",
            {"model": {"level": "organisation"}, "variables": {"organisation_column": "team"}},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_nothing_after_the_split_but_arrivals_changes_the_model_or_its_run(desk, window, settings):
    split = pd.Timestamp("2025-04-16")
    later = desk.copy()
    # Slower work, at night and at weekends too, by other people.
    for column in ("start", "end"):
        moves = (desk[column] >= split) & (desk["activity"] != "Open")
        later.loc[moves, column] += (desk.loc[moves, column] - split) * 0.37 + pd.Timedelta(hours=5)
    later.loc[(desk["start"] >= split) & desk["resource"].notna(), "resource"] = "someone new"
    settings |= {"window": window, "validation": {"holdout_from": split, "holdout_to": "2025-05-19"}}
    one, other = (assets(log, "simulation", "window_selection", **settings) for log in (desk, later))
    for name in (
        "correlation_matrix",
        "relation_set",
        "training_capacity",
        "candidate_scores",
        "fitted_equations",
        "cld",
        "window_selection",
    ):
        pd.testing.assert_frame_equal(one[name].table, other[name].table, check_exact=True)
    assert one["sfd"].exports == other["sfd"].exports
    runs = [found["simulation"].table for found in (one, other)]
    pd.testing.assert_frame_equal(*(rows.drop(columns="actual") for rows in runs), check_exact=True)
    assert not runs[0]["actual"].equals(runs[1]["actual"])


def diagram(*arrows):
    rows = [(arrow[0], arrow[2], arrow[1], 1, 1.0, "relation") for arrow in arrows]
    return pd.DataFrame(rows, columns=["source", "target", "sign", "delay", "effect", "basis"])


def test_a_link_is_transitive_only_beside_a_path_of_its_sign():
    assert transitive_links(diagram("a-b", "b-c", "a+c")).tolist() == [False, False, True]
    assert not transitive_links(diagram("a+b", "b-c", "a+c")).any()
    assert transitive_links(diagram("a+b", "b+a", "a+c", "b+c")).sum() == 1


def test_transitive_links_go_on_request():
    kept, removed = (discovered(remove_transitive_links=flag)["cld"] for flag in (False, True))
    assert kept["transitive"].any()
    pd.testing.assert_frame_equal(removed, kept[~kept["transitive"]].reset_index(drop=True))


def test_loops_reinforce_with_an_even_number_of_negative_links():
    loops = feedback_loops(diagram("a+b", "b-a", "b-c", "c-a", "c+c", "c+d"))
    assert loops.drop(columns="name").to_numpy().tolist() == [
        ["R1", "reinforcing", 1, ["c"]],
        ["B1", "balancing", 2, ["a", "b"]],
        ["R2", "reinforcing", 3, ["a", "b", "c"]],
    ]

"""The e-shop of Y. Wang's thesis, chapter 4, and its example for the time controller."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsd_assets.config.devs_settings import DevsSettings, TimeControllerSettings
from pmsd_assets.config.study_files import load_study
from pmsd_assets.defs.runs.direct import compute
from pmsd_assets.devs.time_controller import crisp_time
from pmsd_assets.errors import InputError
from tests.support import log_of_traces

STUDY = Path(__file__).parents[2] / "configs/examples/eshop_devs.yaml"
DURATIONS, REMAINING = [10, 10, 15, 31, 13, 17, 21, 11, 25, 9], [30, 10, 35, 25, 19, 12, 38, 28, 41, 25]


def toy(requests=None, third=(), **changes):
    study = load_study(STUDY)
    settings = study.devs.model_dump() | changes
    first, second = settings["documents"]
    settings["documents"] = [first | (requests or {}), second, *third]
    found = compute(study.model_copy(update={"devs": DevsSettings.model_validate(settings)}), "1d", "devs_trace")
    return {name: artefact.table for name, artefact in found.items()}


def path_of(trace, document):
    return trace.loc[trace["document"] == document, "target"].tolist()


@pytest.fixture(scope="module")
def shop():
    return toy()


def test_the_states_and_possibilities_are_those_of_tables_4_1_and_4_2(shop):
    found = {
        (row.source, row.target): (row.kind, row.frequency, round(row.possibility, 2))
        for row in shop["devs_model"].itertuples()
    }
    assert found == {
        ("S0", "S1"): ("internal", 28, 0.97),
        ("S1", "S2"): ("internal", 15, 0.94),
        ("S1", "S3"): ("internal", 10, 0.91),
        ("S1", "S4"): ("external", 3, 0.75),
        ("S2", "S4"): ("internal", 15, 0.94),
        ("S3", "S4"): ("internal", 10, 0.91),
        ("S4", "S5"): ("external", 28, 0.97),
        ("S6", "S7"): ("internal", 5, 0.83),
        ("S6", "S8"): ("internal", 8, 0.89),
        ("S7", "S9"): ("internal", 5, 0.83),
        ("S8", "S9"): ("internal", 8, 0.89),
    }
    advance = shop["devs_states"].set_index("state")["time_advance"]
    assert advance.index[advance == 0].tolist() == ["S0", "S6"]
    assert advance.index[np.isinf(advance)].tolist() == ["S4", "S5", "S9"]


def test_values_below_the_other_documents_activity_are_private(shop):
    values = shop["devs_values"]
    assert values[values["is_private"]].set_index("value")["input"].to_dict() == {
        "Computer": "Electronic",
        "TV & video": "Electronic",
    }


def test_the_coupling_has_a_membership_in_s8_and_none_in_s7(shop):
    couplings = shop["devs_couplings"].round(2)
    inner = couplings.loc[couplings["kind"] == "internal", ["state", "value", "receiver", "membership"]]
    assert inner.to_numpy().tolist() == [["S8", "Electronic", "requests", 0.89]]
    outer = couplings[couplings["kind"] == "external_output"].set_index("value")["membership"]
    assert outer[["Men", "Luggage", "Sports"]].tolist() == [0.91, 0.94, 0.83]


def test_the_mainstream_waits_in_s4_for_the_other_models_output(shop):
    trace = shop["devs_trace"]
    assert (path_of(trace, "requests"), path_of(trace, "orders")) == (["S1", "S2", "S4", "S5"], ["S8", "S9"])
    last = trace.iloc[-1]
    assert (last["time"], last["sender"], last["membership"]) == (0.5, "orders", pytest.approx(8 / 9))


def test_an_input_before_the_time_advance_takes_the_external_transition():
    trace = toy(inputs=[{"value": "Electronic", "at": "5min"}])["devs_trace"]
    assert path_of(trace, "requests") == ["S1", "S4", "S5"]
    assert trace.loc[trace["activity"] == "Computer", ["time", "possibility"]].iloc[0].tolist() == [5 / 60, 0.75]


def third_document(folder, traces, hours):
    log_of_traces(traces, hours).to_csv(folder / "third.csv", index=False)
    states = {"view": "sequence", "horizon": 0}
    return [{"name": "third", "log": {"path": str(folder / "third.csv")}, "states": states}]


@pytest.mark.parametrize(("cases", "sender", "membership"), [(12, "third", 0.92), (6, "orders", 0.89)])
def test_of_two_senders_the_greater_membership_is_selected(tmp_path, cases, sender, membership):
    third = third_document(tmp_path, [["Electronic", "Pay"]] * cases, {"Electronic": 0.5})
    trace = toy(third=third)["devs_trace"].round(2)
    assert trace.loc[trace["target"] == "S5", ["sender", "membership"]].to_numpy().tolist() == [[sender, membership]]


def test_a_membership_changes_as_its_sender_moves_on(tmp_path):
    long = ["Electronic", "Look", "Electronic", "Pay"]
    found = toy(third=third_document(tmp_path, [long] * 4 + [long[:2]] * 8, {}))
    couplings = found["devs_couplings"].query("kind == 'internal' and sender == 'third'")
    assert couplings["membership"].tolist() == pytest.approx([12 / 13, 4 / 5])


def test_the_study_overrides_the_level_and_what_is_private():
    model = toy({"public": ["Computer"], "private": {"Men": "Sports"}})["devs_model"].query("document == 'requests'")
    inputs = model.dropna(subset="input").set_index("activity")["input"].to_dict()
    assert inputs == {"Men": "Sports", "TV & video": "Electronic"}
    events = toy({"level": "Department"})["devs_events"].query("document == 'requests'")
    assert events["activity"].value_counts().to_dict() == {"Clothing": 78, "Electronic": 31}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"public": ["Computr"]}, "Computer"),
        ({"private": {"Men": "Toys"}}, "sends 'Toys'"),
        ({"properties": ["Shop", "Subthme"]}, "Subtheme"),
    ],
)
def test_an_unknown_value_or_property_is_named(change, message):
    with pytest.raises(InputError, match=message):
        toy(change)


def test_the_time_controller_follows_equation_4_10():
    found = crisp_time(DURATIONS, REMAINING)
    assert np.round([*found.times, found.speed, found.time], 1).tolist() == [13.4, 14.6, 16.0, 20.9, 24.4, 26.7, 16.0]


def test_the_controllers_sets_and_rules_can_be_changed():
    settings = TimeControllerSettings(duration_bounds=(0.5,), groups=((1, 1), (2, 2)), speed_bounds=(0.5,))
    assert crisp_time(DURATIONS, REMAINING, settings).times == pytest.approx((14.5, 25.5))
    assert crisp_time(DURATIONS, REMAINING, settings).time == 25.5
    assert crisp_time(DURATIONS, REMAINING, settings.model_copy(update={"speed_bounds": (0.9,)})).time == pytest.approx(
        14.5
    )
    assert crisp_time(DURATIONS, REMAINING, TimeControllerSettings(centre="mean")).time == pytest.approx(16.2)


@given(st.lists(st.tuples(st.floats(0, 1e4), st.floats(0, 1e4)), min_size=1), st.sampled_from(["midpoint", "mean"]))
def test_a_crisp_time_lies_among_the_durations(pairs, centre):
    durations, remaining = pd.DataFrame(pairs).T.to_numpy()
    found = crisp_time(durations, remaining, TimeControllerSettings(centre=centre))
    assert durations.min() - 1e-6 <= found.time <= durations.max() + 1e-6

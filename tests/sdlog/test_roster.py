"""A roster's people by step, and a ready SD-log that does not quite add up."""

import pandas as pd
import pytest

import pmsd_assets
from pmsd_assets.config.variables import Roster
from pmsd_assets.errors import InputError
from pmsd_assets.sdlog.roster import people_on_roster

# Five weeks, from a week before the rosters begin.
WEEKS = pd.date_range("2025-02-24", periods=6, freq="7D", tz="Europe/Berlin")


def people(tmp_path, text, **settings):
    (tmp_path / "roster.csv").write_text(text)
    return people_on_roster(Roster(path=str(tmp_path / "roster.csv"), **settings), WEEKS).tolist()


def test_head_counts_with_leave(tmp_path):
    text = "date,people,on leave\n2025-03-03,5,\n2025-03-10,5,2\n2025-03-17,7,\n"
    assert people(tmp_path, text) == pytest.approx([5, 5, 3, 7, 7])


def test_new_people_get_up_to_speed_and_those_back_from_leave_are(tmp_path):
    text = "date,people,away\n2025-03-03,5,2\n2025-03-10,7,0\n"
    assert people(tmp_path, text, ramp_up="2w") == pytest.approx([3, 3, 5.5, 6.5, 7])


def test_a_row_per_person_and_leave(tmp_path):
    text = (
        "name,from,until,share,kind\n"
        "Ana,2025-03-03,,,\n"
        "Ben,2025-03-03,2025-03-16,0.5,\n"
        "Ana,2025-03-10,2025-03-16,,leave\n"
        "Cy,2025-03-17,,,\n"
    )
    assert people(tmp_path, text) == pytest.approx([1.5, 1.5, 0.5, 2, 2])
    assert people(tmp_path, text, ramp_up="1w") == pytest.approx([1.5, 1.5, 0.5, 1.5, 2])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("date,rain\n2025-03-03,5\n", "has no head count among"),
        ("date,people\n2025-03-03,-1\n", "one below 0"),
        ("date,people,away\n2025-03-03,2,3\n", "on 2025-03-03, more people are away than it has"),
        ("name,from,until\nAna,2025-03-13,\nBen,2025-03-13,2025-03-01\n", "line 3: the row ends before it begins"),
        ("name,from,until\nAna,2025-03-13,2025-03-20\nBen,2025-03-13,soon\n", "line 3: the row has no readable last"),
        ("name,from,kind\nAna,2025-03-13,maybe\n", "line 2: the row is of no known kind"),
        ("name,from,share\nAna,2025-03-13,80\n", "line 2: the row has a share outside 0 to 1"),
    ],
)
def test_a_roster_that_makes_no_sense_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        people(tmp_path, text)


def published(missing):
    """Thirty days of 100 in and 100 out, in which the stock loses so many cases on the tenth."""
    days = pd.DataFrame(
        {"step_start": pd.date_range("2025-01-01", periods=30), "arrival_rate": 100, "finish_rate": 100}
    )
    return days.assign(cases_in_process=[900] * 9 + [900 - missing] * 21)


def test_a_small_difference_gets_a_flow_and_a_finding(pmsd):
    published(missing=12).to_csv("published.csv", index=False)
    status, out, err = pmsd("sdlog", "published.csv", "--window", "1d")
    assert status == 0
    assert "differs from its flows by 12 cases" in err
    assert "2025-01-10" in err
    assert [float(line.split(",")[-1]) for line in out.splitlines()[1:]] == [0] * 9 + [12] + [0] * 20
    assert pmsd("check", "published.csv", "--strict")[0] == 1


def test_a_large_difference_is_refused():
    with pytest.raises(InputError, match=r"at 2025-01-10.*is not its last value plus arrivals minus finishes"):
        pmsd_assets.sd_log(pmsd_assets.read_log(published(missing=400), kind="sd_log"))

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsd_assets.config.amounts import Typed, typed
from pmsd_assets.config.scenario import Change
from pmsd_assets.config.study_files import dump_study, load_study, with_question
from pmsd_assets.errors import InputError
from tests.support import study


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        ("+20%", 1.2),
        ("-10%", 0.9),
        ("− 10 %", 0.9),
        ("1,2", 1.2),
        ("1.2", 1.2),
        ("x2", 2),
        ("0,125", 0.125),
        ("-100%", 0),
    ],
)
def test_a_factor_is_read_as_people_mean_it(text, factor):
    assert Change(variable="demand", scale=text).scale == factor


@pytest.mark.parametrize(
    ("text", "number"), [("1,200.5", 1200.5), ("1.200,5", 1200.5), ("1,000,000", 1e6), ("1.200", 1.2), ("1e3", 1000)]
)
def test_thousands_and_fractions(text, number):
    assert typed(text) == Typed(number)


def test_times_follow_the_clock():
    assert [typed(text).hours() for text in ("10d", "90 minutes", "1,5h", "2 weeks")] == [240, 1.5, 1.5, 336]
    assert [typed(text).hours(8, 5) for text in ("10d", "90min", "2w")] == [80, 1.5, 80]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scale": "20%"}, r"Which is meant\? Write \+20% for more, -20% for less, or 0.2x"),
        ({"scale": "10d"}, "not a factor"),
        ({"scale": "-120%"}, "less than nothing"),
        ({"set": "1,200"}, "can mean 1200 or 1.2"),
        ({"set": "1,2,3"}, "not allowed"),
        ({"set": "nan"}, "not allowed"),
        ({"set": "3 apples"}, "not allowed"),
    ],
)
def test_what_is_open_to_doubt_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        with_question(study(), "here", {"name": "x", "changes": {"variable": "demand", **change}})


@given(st.decimals(-999, 999, places=2), st.sampled_from(["", "%", "d", "min"]), st.booleans())
def test_an_amount_survives_the_saved_study(tmp_path, number, unit, has_comma):
    text = f"{number:+}{unit}".replace(".", "," if has_comma else ".")
    (file := tmp_path / "s.yaml").write_text(
        dump_study(study(scenarios=[{"name": "x", "changes": {"variable": "v", "set": text}}]))
    )
    assert typed(load_study(file).scenarios[0].changes[0].set) == Typed(float(number), unit, unit == "%")

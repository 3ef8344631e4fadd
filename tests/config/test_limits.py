"""A study beyond a limit is refused for its true cause."""

import pytest

from pmsd_assets.config.study_files import load_study, yaml_value
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError

BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("windows: " + "[" * 5000 + "]" * 5000, "line 3: the YAML is nested too deeply"),
        (BOMB, "aliases written out"),
        ("windows: &a [*a]", "nested without end"),
        ("whatif: {horizon: 12000mo}", "whatif.horizon: '12000mo' is too long.*200 years"),
        ("windows: 9999mo", "too long"),
        ("scenarios: [{name: a, changes: [{variable: v, step: 1, at: 12000mo}]}]", "too long"),
    ],
    ids=range(6),
)
def test_the_cause_is_named(tmp_path, text, message):
    (tmp_path / "study.yaml").write_text("name: x\nlog: {path: a.csv}\n" + text)
    with pytest.raises(InputError, match=message):
        load_study(tmp_path / "study.yaml")


def test_ordinary_aliases_and_long_counts_are_read():
    assert yaml_value("{a: &a {x: y}, b: {<<: *a}}", "flag") == {"a": {"x": "y"}, "b": {"x": "y"}}
    assert Window.parse("14400min").length.days == 10

"""Great Expectations on a stored table, with the rows that break them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

import pandas as pd

from pmsd_assets.workers import in_the_helper, prepare_helper

# How much of the rows at fault a failed check shows.
_SHOWN_ROWS = 20
_SHOWN_COLUMNS = 14


@dataclass(frozen=True)
class Verdict:
    """What a check's function returns. It has passed if there are no `failures`; otherwise `advice` is shown.

    On a pass the check's description is shown, unless `passing` has something truer to say.
    """

    advice: str
    failures: list[dict[str, Any]] = field(default_factory=list)
    rows: list[dict[str, str]] = field(default_factory=list)
    passing: str = ""


class Rule(NamedTuple):
    """An expectation as plain values. Great Expectations takes seconds to import, so the helper process does that."""

    kind: str
    arguments: dict[str, Any]


def expect(kind: str, **arguments: Any) -> Rule:
    """`kind` is the name of its class in Great Expectations, less the leading Expect."""
    return Rule(kind, arguments)


def validated(table: pd.DataFrame, rules: Sequence[Rule], advice: str) -> Verdict:
    """Try expectations on a table. A null breaks any expectation on its column, where Great Expectations skips it."""
    columns = [value for rule in rules for key, value in rule.arguments.items() if key.startswith("column")]
    with_nulls = [column for column in dict.fromkeys(columns) if table[column].isna().any()]
    against_nulls = [expect("ColumnValuesToNotBeNull", column=column) for column in with_nulls]
    rules = [*rules, *(rule for rule in against_nulls if rule not in rules)]
    return in_the_helper(partial(_verdict, table.reset_index(drop=True), rules, advice))()


def _verdict(table: pd.DataFrame, rules: Sequence[Rule], advice: str) -> Verdict:
    batch = _batch_definition().get_batch(batch_parameters={"dataframe": table})
    import great_expectations as gx

    expectations = [getattr(gx.expectations, f"Expect{rule.kind}")(**rule.arguments) for rule in rules]
    suite = gx.ExpectationSuite(name="check", expectations=expectations)
    if batch.validate(suite, result_format="BOOLEAN_ONLY").success:
        return Verdict(advice)
    # Finding the rows is the slow part, so it is done only for a table that fails.
    failed = [result for result in batch.validate(suite, result_format="SUMMARY").results if not result.success]
    positions: set[int] = set()
    for result in failed:
        positions.update(result.result.get("partial_unexpected_index_list") or [])
    # An expectation of the table as a whole names no rows.
    at_fault = table.iloc[sorted(positions)] if positions else table
    return Verdict(advice, [_failure(result) for result in failed], _as_text(at_fault))


def prepare() -> None:
    """Have Great Expectations loaded before the first check needs it."""
    prepare_helper(_load)


def _load() -> None:
    _batch_definition()


def ruled(faults: pd.DataFrame, rule: str, advice: str) -> Verdict:
    """For a rule about a table as a whole, which no expectation on a column can state. `faults` break it."""
    return Verdict(advice, [{"expectation": rule, "unexpected_count": len(faults)}][: len(faults)], _as_text(faults))


def _failure(result: Any) -> dict[str, Any]:
    arguments = {key: str(value) for key, value in result.expectation_config.kwargs.items() if key != "batch_id"}
    found = {key: str(result.result[key]) for key in ("unexpected_count", "observed_value") if key in result.result}
    return {"expectation": result.expectation_config.type, **arguments, **found}


def _as_text(rows: pd.DataFrame) -> list[dict[str, str]]:
    return list(rows.iloc[:_SHOWN_ROWS, :_SHOWN_COLUMNS].astype("str").fillna("").to_dict("records"))


@cache
def _batch_definition() -> Any:
    os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("pmsd").add_dataframe_asset("table")
    return asset.add_batch_definition_whole_dataframe("all")

"""Great Expectations on a stored table, with the rows that break them."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import pandas as pd

_SHOWN_ROWS, _SHOWN_COLUMNS = 20, 14


@dataclass(frozen=True)
class Verdict:
    """What a check's function returns. It has passed if there are no `failures`; otherwise `advice` is shown.

    On a pass the check's description is shown, unless `passing` has something truer to say.
    """

    advice: str
    failures: list[dict[str, Any]] = field(default_factory=list)
    rows: list[dict[str, str]] = field(default_factory=list)
    passing: str = ""


def expectations() -> Any:
    """The module `great_expectations.expectations`. It takes seconds to import, so checks ask for it when they run."""
    os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
    import great_expectations as gx

    return gx.expectations


def validated(tables: pd.DataFrame | Iterable[pd.DataFrame], rules: Sequence[Any], advice: str) -> Verdict:
    """Try expectations on a table, or on each batch of a large one until one fails."""
    import great_expectations as gx

    for table in [tables] if isinstance(tables, pd.DataFrame) else tables:
        table = table.reset_index(drop=True)
        batch = _batch_definition().get_batch(batch_parameters={"dataframe": table})
        suite = gx.ExpectationSuite(name="check", expectations=[rule.copy() for rule in rules])
        if batch.validate(suite, result_format="BOOLEAN_ONLY").success:
            continue
        # Finding the rows is the slow part, so it is done only for a table that fails.
        failed = [result for result in batch.validate(suite, result_format="SUMMARY").results if not result.success]
        positions = {row for result in failed for row in result.result.get("partial_unexpected_index_list") or []}
        at_fault = table.iloc[sorted(positions)] if positions else table
        return Verdict(advice, list(map(_failure, failed)), _as_text(at_fault))
    return Verdict(advice)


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
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("pmsd").add_dataframe_asset("table")
    return asset.add_batch_definition_whole_dataframe("all")

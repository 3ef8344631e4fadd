"""What to say beside a scenario's numbers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import Scenario
from pmsd_assets.equations.engine import Run
from pmsd_assets.sdlog.catalogue import GENERAL, STOCK
from pmsd_assets.whatif.base import Baseline
from pmsd_assets.whatif.draft import Draft

_SUSTAINED_WEEKS = 4
# A scenario must pass both the log and the baseline by this share of the log's mean.
_MARGIN = 0.02
# An answer rests on the queues if they make more than this share of its change in the backlog.
_QUEUE_SHARE = 0.1
# A smaller difference is rounding.
_ROUNDING = 1e-9


def caveats(baseline: Baseline, draft: Draft, scenario: Scenario | None, values: Run, usual: Run) -> Iterator[str]:
    """Warn of a scenario that has no effect, leaves the log's range, or rests on an assumed utilisation.

    Args:
        baseline: The unchanged model.
        draft: The scenario's model.
        scenario: The scenario; None for the baseline, which gets no warning.
        values: The scenario's ensemble, as steps by runs.
        usual: The baseline's ensemble.

    Yields:
        Each warning, in plain words.
    """
    if scenario is None:
        return
    logged = [name for name in baseline.table if name in draft.equations]
    moves = any(not np.allclose(values[name], usual[name], rtol=_ROUNDING, atol=_ROUNDING) for name in logged)
    if not moves and (scenario.changes or any(template for _, template in scenario.templates)) and not draft.results:
        yield "The changes have a path to the results, but no effect within the horizon."
    outside = [text for name in logged if (text := _outside(baseline, name, values[name], usual[name]))]
    if outside:
        yield f"It leaves the range seen in the log, so the model extrapolates: {'; '.join(outside)}."
    assumed = [p for name, p in draft.parameters.items() if name.startswith("utilisation[") and p.basis == "assumed"]
    if assumed and "implied_held" in values:
        from_queues = np.abs(values["held"] - values["implied_held"]).mean()
        change = np.abs(values[STOCK] - usual[STOCK]).mean()
        if from_queues > _QUEUE_SHARE * change + _ROUNDING:
            yield (
                f"The log does not show how full the staff are, so this rests on a utilisation of "
                f"{assumed[0].low:.0%} to {assumed[0].high:.0%}. Set whatif.capacity.utilisation if you know it."
            )


def _outside(baseline: Baseline, name: str, values: np.ndarray, usual: np.ndarray) -> str | None:
    """Single steps swing widely, so the means of four weeks are compared."""
    if name not in (*GENERAL, *baseline.study.model.exogenous):
        return None
    past = baseline.table.loc[baseline.table["split"] == "train", name]
    span = max(1, min(round(_SUSTAINED_WEEKS / baseline.future.pace.weeks), len(values), len(past) // 2))

    def sustained(series: pd.Series) -> pd.Series:
        return series.rolling(span, min_periods=1).mean()[span - 1 :]

    seen = sustained(past)
    changed = sustained(pd.Series(values.mean(axis=1)))
    before = sustained(pd.Series(usual.mean(axis=1)))
    margin = _MARGIN * abs(seen.mean())
    if changed.max() > max(seen.max(), before.max()) + margin:
        return f"{name} rises to {changed.max():,.4g} (the log: {seen.max():,.4g})"
    if changed.min() < min(seen.min(), before.min()) - margin:
        return f"{name} falls to {changed.min():,.4g} (the log: {seen.min():,.4g})"
    return None

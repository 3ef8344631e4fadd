"""What people do and which feedback the model has, with the weeks that show it."""

from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.discovery.influences.people import weekly_people
from pmsd_assets.discovery.influences.weeks import WeeklyFlow
from pmsd_assets.forecast.influence import ON_ARRIVALS, PEOPLE
from pmsd_assets.report.charts import Chart, Series
from pmsd_assets.report.text_tables import Rows
from pmsd_assets.sdlog.catalogue import AT_WORK, FINISHES, STOCK
from pmsd_assets.sdlog.head_counts import head_count_among
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.spans import plain_number
from pmsd_assets.whatif.staff_basis import basis_sentence, team_sentence

# Fewer dots show nothing.
_FEWEST_WEEKS = 4


def influence_view(baseline: Baseline) -> dict[str, Any]:
    """What the sections on people and feedback in `forecast.html` need."""
    history = baseline.draft.history
    finishes = WeeklyFlow.of_finishes(history.until(history.split))
    charts = [_people_chart(finishes), _throughput_chart(finishes)] if finishes.weeks >= _FEWEST_WEEKS else []
    return {
        "team": team_sentence(baseline),
        "basis": basis_sentence(baseline),
        "charts": [chart for chart in charts if chart],
        "trials": _trial_rows(baseline.fitted.influences),
    }


def _period(finishes: WeeklyFlow) -> str:
    return "week" if finishes.history.steps_a_week > 1 else "step"


def _people_chart(finishes: WeeklyFlow) -> Chart | None:
    """None if nobody ever came or went."""
    series = head_count_among(finishes.history.variables) or AT_WORK
    if series not in finishes.history.values:
        return None
    people = 100 * np.exp(weekly_people(finishes, series))
    if not np.ptp(people.round(1)):
        return None
    pace = Series("pace", 100 * np.exp(finishes.surplus))
    title = f"People and pace, a dot for each {_period(finishes)}"
    return Chart("scatter", title, people, [pace], "people at work, % of usual", "cases finished, % of expected")


def _throughput_chart(finishes: WeeklyFlow) -> Chart:
    """At a full desk the dots lie level, and in a delay they rise with the backlog."""
    history = finishes.history
    backlog = finishes.averaged(history.lagged(STOCK, 1))
    finished = Series("finished", finishes.summed(history.filled(FINISHES)))
    title = f"Backlog and finished cases, a dot for each {_period(finishes)}"
    return Chart("scatter", title, backlog, [finished], "backlog", "cases finished")


def _trial_rows(trials: pd.DataFrame) -> Rows:
    rows = [["Cause", "Acts on", "Effect", "In the model", "Why"]]
    for trial in trials[trials["cause"] != PEOPLE].itertuples():
        effect = "-"
        if trial.strength and trial.deviation:
            effect = f"{np.expm1(trial.strength):+z.1%} for {plain_number(trial.deviation)} more"
        elif trial.strength:
            effect = f"{1.1**trial.strength - 1:+z.1%} for a tenth more"
        flow = "arrivals" if trial.flow == ON_ARRIVALS else "the pace of finishing"
        rows.append([trial.cause, flow, effect, "kept" if trial.kept else "no", trial.reason])
    return rows if rows[1:] else []

"""What the reader should take away, in plain words."""

from collections.abc import Iterator

import pandas as pd

from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.devs.variant_scores import TOGETHER
from pmsd_assets.report import date_sentences, late_cases, sentences
from pmsd_assets.report.charts import shortened
from pmsd_assets.report.contents import Results
from pmsd_assets.report.flow_plots import TIME_KINDS
from pmsd_assets.report.news import change_sentences
from pmsd_assets.report.restating import clock_sentence
from pmsd_assets.report.wording import answer_sentence, counted, duration, share, spoken
from pmsd_assets.sd.trust import NOT_TRUSTED, TRUSTED, UNTESTED, WITH_CARE
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, GENERAL, STOCK, TIME_IN_PROCESS
from pmsd_assets.whatif.answers import BASIS
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.spans import number, time_span
from pmsd_assets.whatif.tracking import STORED
from pmsd_assets.whatif.verdicts import flagged

# A topic, a subject and a text.
Takeaway = tuple[str, str, str]
_MOST_RELATIONS = 3
_MOVES_BY_SIGN = {"+": "goes with a rise in", "-": "goes with a fall in", "?": "goes with a change in"}
# A path that a smaller share of the cases follows is no typical case.
_RARE_PATH = 0.05


def takeaways(results: Results) -> pd.DataFrame:
    of_the_forecast = (_outlook, _context, _trust, _time_spent, _training_means, _levers, _relations, _answers)
    parts = (*of_the_forecast, _hybrid, _mainstream)
    rows = [takeaway for part in parts for takeaway in part(results)]
    return pd.DataFrame(rows, columns=["topic", "subject", "text"], dtype="str")


def _outlook(results: Results) -> Iterator[Takeaway]:
    if results.runner:
        series = results.of_scenario("scenarios", BASELINE)
        levels = results.of_scenario("service_levels", BASELINE)
        dates = results.of_scenario("forecast_dates", BASELINE)
        levers = results.of_scenario("sensitivity", BASELINE)
        verdict = results.runner.verdicts.on(STOCK)
        baseline = results.runner.baseline
        yield "answer", "backlog", sentences.forecast_sentence(series, baseline)
        if outlook := results.runner.outlook:
            of_all = levels[levels["segment"].isna()]
            text = sentences.service_sentence(of_all, outlook.finishing_share, results.is_working)
            yield "answer", "service levels", f"{text} {clock_sentence(results.study.questions.clock)}".rstrip()
        for text in date_texts(dates, series, baseline):
            yield "answer", "dates", text
        topic = "answer" if results.study.questions.due else "deliveries"
        yield topic, "deliveries", date_sentences.delivery_sentence(results.of_scenario("deliveries", BASELINE))
        if len(open_cases := results.table("open_cases")):
            yield "open_cases", "due", sentences.open_cases_sentence(open_cases, verdict)
            if late_cases.has_own_dates(open_cases):
                column = results.asset("open_cases").facts["due_column"]
                text = late_cases.due_date_sentence(open_cases, baseline.future.today, column, verdict)
                yield "answer", "due dates", text
        if bottleneck := sentences.bottleneck_sentence(levers, results.mean_backlog, baseline.has_chain):
            yield "answer", "bottleneck", flagged(bottleneck, verdict)
    yield "track_record", STOCK, sentences.track_record(results.table("replays"))


def date_texts(dates: pd.DataFrame, series: pd.DataFrame, baseline: Baseline) -> list[str]:
    """One scenario's dates: those that were asked for, and when today's open cases are done."""
    texts = [*date_sentences.asked_dates(dates, series, baseline), date_sentences.clearing_sentence(dates, baseline)]
    return list(filter(None, texts))


def _context(results: Results) -> Iterator[Takeaway]:
    """Why the forecast starts where it does, and what has changed since the last export."""
    if results.runner and (text := results.asset("forecast_table").facts["early_start"]):
        yield "early_start", "today", text
    changes = results.table("changes")
    if len(changes) and (results.study.questions.since or changes["source"].iloc[0] == STORED):
        yield "changes", STOCK, " ".join(change_sentences(changes))


def _time_spent(results: Results) -> Iterator[Takeaway]:
    spent = results.table("time_spent")
    if spent.empty:
        return
    hours = spent[list(TIME_KINDS)].sum()
    if not hours.any():
        return
    if hours["unexplained_hours"] == hours.sum():
        text = "The log does not show when a case is worked on, so it cannot tell work from waiting."
    else:
        shares = (hours / hours.sum()).sort_values(ascending=False)
        parts = []
        for kind, part in shares.items():
            words, _ = TIME_KINDS[kind]
            if round(part, 2):
                parts.append(f"{part:.0%} {words}")
        text = (
            f"The cases that finished lately took {number(hours.sum())} working hours on average: {'; '.join(parts)}."
        )
    yield "time_spent", "all", text


def _trust(results: Results) -> Iterator[Takeaway]:
    window = results.window
    report = results.table("validation_report").set_index("variable")
    reason = results.table("window_selection").set_index("window").loc[window, "reason"]
    yield "window", window, f"The answers are in steps of {window}: {reason}."
    steps = results.table("model_table")
    holdout = steps.loc[steps["split"] == "holdout", "step_start"]
    period = f"{holdout.iloc[0]:%Y-%m-%d} to {holdout.iloc[-1]:%Y-%m-%d}"
    stock = report.loc[STOCK]
    text = f"The model ran free from {period}, which it had not seen. For the backlog, {stock['reason']}."
    yield "verdict", stock["verdict"], text
    is_replaced = results.runner and results.runner.share_timed(results.runner.baseline.draft) is not None
    others = report[report.index.isin(list(GENERAL)) & (report.index != STOCK)]
    for verdict in (TRUSTED, WITH_CARE, NOT_TRUSTED, UNTESTED):
        rows = others[others["verdict"] == verdict]
        if rows.empty:
            continue
        errors = [_with_error(name, error) for name, error in rows["wape"].items()]
        text = f"Step by step: {', '.join(errors)}."
        if TIME_IN_PROCESS in rows.index and is_replaced:
            text += " The answers do not use that time in process: theirs is worked out from single cases."
        yield "other_variables", verdict, text


def _with_error(variable: str, error: float) -> str:
    if pd.isna(error):
        return spoken(variable)
    return f"{spoken(variable)} ({share(error)} off)"


def _training_means(results: Results) -> Iterator[Takeaway]:
    table = results.table("model_table")
    steps = table[table["split"] == "train"]
    text = f"In the training period, the backlog averaged {number(steps[STOCK].mean())} cases"
    text += f", and {number(steps[ARRIVALS].mean())} arrived per active step of {results.window}"
    if TIME_IN_PROCESS in steps:
        finished = steps[FINISHES].where(steps[TIME_IN_PROCESS].notna()).sum()
        if finished:
            hours = (steps[TIME_IN_PROCESS] * steps[FINISHES]).sum() / finished
            is_working = results.study.variables.durations == "working"
            text += f". The cases that finished in it took {time_span(hours, is_working)} on average"
    yield "driver", STOCK, text + "."


def _levers(results: Results) -> Iterator[Takeaway]:
    levers = results.table("sensitivity")
    if levers.empty:
        return
    ranked = levers[levers["scenario"] == BASELINE].head(3).itertuples()
    effects = ", ".join(f"{number(row.backlog_higher, signed=True)} for {row.name}" for row in ranked)
    text = f"A tenth more changes the mean backlog, in cases, by {effects}."
    parameters = results.table("scenario_parameters")
    assumed = parameters.loc[parameters["basis"] == "assumed", "parameter"]
    if assumed.str.startswith("utilisation[").any():
        text += " That takes no queue for staff to form; the log cannot tell how full they are."
    yield "driver", "levers", flagged(text, levers["verdict"].iloc[0])


def _relations(results: Results) -> Iterator[Takeaway]:
    relations = results.table("relation_set")
    relations = relations[relations["kind"] != "identity"]
    is_of_a_part = (relations["source"] + relations["target"]).str.contains("[", regex=False)
    relations = relations[~is_of_a_part]
    for row in relations.head(_MOST_RELATIONS).itertuples():
        effect = f"{_MOVES_BY_SIGN[row.sign]} {spoken(row.target)}"
        when = f"{counted(row.lag, 'step')} later" if row.lag else "in the same step"
        yield "driver", row.source, f"A rise in {spoken(row.source)} {effect} {when} (strength {row.strength:.2f})."
    if relations.empty:
        yield "driver", "relations", "Beyond trend and weekly cycle, no relation between variables is significant."


def _answers(results: Results) -> Iterator[Takeaway]:
    summary = results.table("scenario_summary")
    if summary.empty:
        return
    notes = results.table("scenario_notes")
    for name, rows in summary.groupby("scenario", sort=False):
        own = notes[notes["scenario"] == name]
        goals = own.loc[~own["kind"].isin(["warning", BASIS]), "text"]
        bases = own.loc[own["kind"] == BASIS, "text"]
        text = " ".join([*goals, answer_sentence(rows, results.is_working), *bases])
        yield "forecast" if name == BASELINE else "scenario", name, text


def _hybrid(results: Results) -> Iterator[Takeaway]:
    kpis = results.table("hybrid_kpis")
    if kpis.empty or not results.study.des or not results.study.des.hybrid:
        return
    last = kpis[kpis["period_start"] == kpis["period_start"].max()].set_index(["kpi", "run"])["mean"]
    parts = []
    for kpi in ("finished", "rejected", "backlog", "service_time"):
        if last[kpi].any():
            words = kpi.replace("_", " ")
            with_scenario = number(last[kpi, "hybrid"])
            without = number(last[kpi, "plain"])
            parts.append(f"{words} {with_scenario} against {without}")
    text = f"In the last period, with the scenario against without: {'; '.join(parts)} (times in working hours)."
    yield "hybrid", results.study.des.hybrid.scenario, text


def _mainstream(results: Results) -> Iterator[Takeaway]:
    trace = results.table("devs_trace")
    if trace.empty or not results.study.devs:
        return
    scores = results.table("devs_validation")
    condition = results.study.devs.prediction.condition
    in_use = (f"predictive {condition}",) if condition else ("as mined", "approximated")
    for row in scores[scores["model"].isin(in_use)].drop_duplicates("document", keep="last").itertuples():
        stages = trace if row.document == TOGETHER else trace[trace["document"] == row.document]
        stages = stages.dropna(subset="activity")
        if stages.empty:
            continue
        hours = (stages["time"] + stages["stage_hours"]).max() - stages["time"].min()
        path = "The paths together" if row.document == TOGETHER else shortened(" → ".join(row.mainstream), 300)
        text = f"{path}: {duration(hours)}. {share(row.followed_by)} of the real cases pass through all of it in order."
        text += f" {share(row.taken_by)} take exactly this path."
        if row.followed_by < _RARE_PATH:
            text += " So few that it is no typical case"
            if TOGETHER not in set(scores["document"]):
                text += "; try devs.prediction.condition or devs.mainstream"
            text += "."
        yield "mainstream", row.document, text

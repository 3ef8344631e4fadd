"""The commands and their flags."""

import argparse
from typing import Any

from pmsd_assets import __version__
from pmsd_assets.cli.reading_flags import add_reading_flags
from pmsd_assets.config.window import Window

OPERATIONS = {
    "set": "hold a variable at a value",
    "scale": "multiply it, as demand=1.2, demand=+20%% or demand=+3%%/month",
    "mean": "multiply it so that its mean is this",
    "step": "add to it",
    "ramp": "add to it little by little",
    "pulse": "add to it for a day",
    "csv": "take its values from a file",
    "equation": "replace its equation",
}


def _window(text: str) -> str:
    try:
        return str(Window.parse(text))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pmsd", description="Forecasts and what-if answers from a system dynamics model of your log."
    )
    parser.add_argument("--version", action="version", version=f"pmsd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, target: bool = True, lake: bool = False) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        if target:
            targets = "a study file; or a log: file, folder, glob or github:OWNER/REPO"
            own.add_argument("target", metavar="TARGET", help=targets)
        if lake:
            own.add_argument(
                "--lake", metavar="DIR", help="where results are kept: a folder or s3://… (default: data_lake)"
            )
        return own

    init = command("init", "write a commented study file with the columns found in a log", target=False)
    init.add_argument("log", metavar="LOG", help="a log: file, folder or glob")
    init.add_argument("--out", metavar="FILE", help="default: NAME.yaml, in configs/ if that exists")
    init.add_argument("--force", action="store_true", help="replace an existing file")

    check = command("check", "show how a log is read, its counts and its findings, without fitting a model")
    check.add_argument("--json", action="store_true", help="print it as JSON")
    check.add_argument(
        "--strict", action="store_true", help="fail on any finding that is not accepted, or other warning"
    )

    run = command("run", "forecast with a model of the log, and validate it, for each time window", lake=True)
    _add_run(run)
    _add_run(command("demo", "write the sample study into this folder, and run it", target=False, lake=True))

    status = command("status", "show which assets are fresh, stale or failing", target=False, lake=True)
    status.add_argument("target", metavar="TARGET", nargs="?", help="a study file, a log or a name (default: all)")
    status.add_argument("--json", action="store_true", help="print it as JSON")

    sdlog = command("sdlog", "print the SD-log as CSV")
    sdlog.add_argument("--window", metavar="W", type=_window, required=True, help="as 15min, 8h, 1d, 1w or 1mo")
    sdlog.add_argument("--handovers", action="store_true", help="print the hand-overs between parts instead")

    whatif = command("whatif", "answer a what-if question, or forecast the baseline", lake=True)
    _add_question(whatif)

    simulate = command("simulate", "run a Vensim or XMILE file by its own clock, and print CSV", target=False)
    simulate.add_argument("model", metavar="MODEL", help="a .mdl, .xmile, .stmx or .itmx file")
    simulate.add_argument("--seed", metavar="S", type=int, default=0, help="for its random functions (default: 0)")

    des = command("des", "discover a discrete-event model, and write a simulated event log")
    des.add_argument("--cases", metavar="N", help="how many arrive")
    des.add_argument("--horizon", metavar="SPAN", help="or for how long they arrive (default: 13w)")
    des.add_argument("--start", metavar="TIME", help="default: where the log's arrivals end")
    des.add_argument("--seed", metavar="S", help="default: 0")
    des.add_argument("--from-open-cases", action="store_true", help="go on with the cases that are open at the start")
    des.add_argument("--out", metavar="FILE", help="ending in .csv or .xes (default: CSV on stdout)")
    des.add_argument("--compare", metavar="LOG", help="print the distances of the discovered model to this log")

    export = command("export", "write a table of the lake as CSV or xlsx", lake=True)
    export.add_argument("asset", metavar="ASSET", help="such as sd_log or validation_report")
    export.add_argument("--window", metavar="W", type=_window, help="default: all, with a column that names them")
    export.add_argument("--out", metavar="FILE", help="ending in .csv or .xlsx (default: CSV on stdout)")

    command("schema", "print the JSON Schema of study files, for editors", target=False)

    ui = command("ui", "open the Dagster UI on the studies and their runs", target=False, lake=True)
    ui.add_argument("--port", type=int, default=3000, help="on 127.0.0.1 (default: 3000)")

    for reading in (init, check, run, sdlog, whatif, des):
        add_reading_flags(reading)
    return parser


def _add_run(run: argparse.ArgumentParser) -> None:
    run.add_argument("--window", metavar="W", type=_window, action="append", default=[], help="as 8h or 1d; repeatable")
    run.add_argument("--select", metavar="ASSET", action="append", default=[], help="only this and what it needs")
    run.add_argument("--force", action="store_true", help="recompute what is fresh too")
    run.add_argument("--refresh", action="store_true", help="fetch all of log.source anew, so that deleted cases go")
    run.add_argument("--json", action="store_true", help="print the summary as JSON")
    run.add_argument("--markdown", action="store_true", help="print what changed since the last export, as Markdown")
    run.add_argument("--details", action="store_true", help="name each step, and print the errors and every check")
    run.add_argument("--strict", action="store_true", help="fail on warnings, and on errors above automation.max_error")


def _add_question(whatif: argparse.ArgumentParser) -> None:
    whatif.epilog = (
        "TARGET may also be the name of a study in the lake. "
        "Example: pmsd whatif LOG --scale demand=+20% --goal '90% within 5d' --lever people"
    )
    repeated: dict[str, Any] = {"action": "append", "default": []}
    change = whatif.add_argument_group("the change (amounts of a flow are per working day)")
    change.add_argument("--scenario", metavar="NAME", help="start from this scenario of the study file")
    for operation, meaning in OPERATIONS.items():
        change.add_argument(f"--{operation}", metavar="VAR=X", help=meaning, **repeated)
    change.add_argument("--skip", metavar="ACTIVITY", help="leave it out, with the wait before it", **repeated)
    change.add_argument("--automate", metavar="ACTIVITY", help="it takes no time and no person", **repeated)
    change.add_argument("--clear", metavar="N", help="take this many of the oldest cases, or a share, out at once")
    change.add_argument("--at", metavar="WHEN", help="when the changes begin: a date, a month, or a time such as 2w")
    change.add_argument("--over", metavar="SPAN", help="how long they take to reach their full size")
    change.add_argument("--until", metavar="WHEN", help="when they end")
    change.add_argument("--template", metavar="YAML", help="as 'capacity: {limit: 100}'", **repeated)
    asked = whatif.add_argument_group("the questions")
    asked.add_argument("--below", metavar="N", help="when does the backlog fall below this?", **repeated)
    asked.add_argument("--above", metavar="N", help="when does it rise above this?", **repeated)
    asked.add_argument("--next", metavar="N", help="when are this many more cases done?", **repeated)
    asked.add_argument("--cases", metavar="ID,ID", help="when are these done? Or those with COLUMN=A,B", **repeated)
    asked.add_argument("--within", metavar="TIME", help="which share of the cases finishes within it?", **repeated)
    asked.add_argument("--open-cases", action="store_true", help="which open cases will be late, and can be saved?")
    asked.add_argument("--due", metavar="WHEN", help="how many are done by then? (default: 4w, or less if all are)")
    asked.add_argument("--due-column", metavar="COLUMN", help="each case's own due date (default: one named so)")
    asked.add_argument("--since", metavar="WHEN", help="what changed since then? A date, 4w, or last")
    asked.add_argument("--by", metavar="COLUMN", help="the segments, such as Priority")
    asked.add_argument("--goal", metavar="RESULT[=X]", help="as backlog=50, 'lead time=10d' or '90%% within 5d'")
    asked.add_argument("--lever", metavar="VAR", help="what to change to reach the goal")
    asked.add_argument("--cost", metavar="[POOL=]X", help="per person and day: find the cheapest plan", **repeated)
    asked.add_argument("--case-cost", metavar="X", help="per waiting case and day")
    asked.add_argument("--probability", metavar="P", help="with which the goal must be met (for a plan: 80%%)")
    asked.add_argument("--sensitivity", action="store_true", help="rank the levers by effect")
    asked.add_argument("--second-opinion", action="store_true", help="answer in the discrete-event model too")
    asked.add_argument("--levers", action="store_true", help="only list the levers and the parameters")
    clock = whatif.add_argument_group("the clock of the times in process (default: from arrival, day and night)")
    clock.add_argument("--clock-starts", metavar="STATUS", help="with the first of these, as 'In Progress'", **repeated)
    clock.add_argument("--clock-pauses", metavar="STATUS", help="in these, as 'Waiting for customer'", **repeated)
    clock.add_argument("--office-hours", action="store_true", help="it stands still while the office is closed")
    staff = whatif.add_argument_group("today's staff, where the log does not show it")
    staff.add_argument("--people", metavar="N", help="how many work on these cases on a usual day")
    staff.add_argument("--roster", metavar="FILE", help="head counts by date, or people and leave; past and planned")
    staff.add_argument("--ramp-up", metavar="TIME", help="in which the roster's new people get up to speed, as 6w")
    staff.add_argument("--utilisation", metavar="SHARE", help="how full they are, as 85%%")
    runs = whatif.add_argument_group("the runs (defaults: whatif in the study file)")
    runs.add_argument("--window", metavar="W", type=_window, help="default: 1d if the study has it, or else its first")
    runs.add_argument("--today", metavar="DATE", help="where the forecast starts")
    runs.add_argument("--horizon", metavar="SPAN", help="how far to look ahead")
    runs.add_argument("--runs", metavar="N", help="size of the ensemble")
    runs.add_argument("--seed", metavar="S")
    runs.add_argument("--inputs", dest="input_method", metavar="HOW", help="forecast, replay, distribution or mean")
    whatif.add_argument("--out", metavar="DIR", help="for the picture, the series and the model (default: in the lake)")
    whatif.add_argument("--json", action="store_true", help="print the answer as JSON")
    whatif.add_argument("--markdown", action="store_true", help="print it as Markdown")
    whatif.add_argument("--details", action="store_true", help="print every table and warning")

"""The flags that say how to read a log, so that a doubtful export needs no study file."""

import argparse
import csv
import os
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pmsd_assets.errors import InputError

if TYPE_CHECKING:
    from pmsd_assets.config.study import Study

# By role in `log.columns`: its flag, and what the column holds.
_COLUMN_FLAGS = {
    "case": ("--case", "the case's id; repeat it if several columns make the id"),
    "opened": ("--opened", "when a ticket opened; repeat it for a date and a time of day"),
    "closed": ("--closed", "when it closed; likewise"),
    "state": ("--state", "its present status"),
    "activity": ("--activity", "the activity, if a row is an event"),
    "status": ("--new-status", "the new status, if a row is a change"),
    "timestamp": ("--timestamp", "the time of that event or change"),
    "start": ("--start-time", "or when the work began"),
    "end": ("--end-time", "and when it ended"),
    "resource": ("--resource", "who did it"),
}
_OF_ONE_COLUMN = ("activity", "status", "resource")


def add_reading_flags(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("how to read the log (default: detected, or as the study file has it)")
    for role, (flag, meaning) in _COLUMN_FLAGS.items():
        action = "store" if role in _OF_ONE_COLUMN else "append"
        group.add_argument(flag, dest=f"{role}_column", metavar="COLUMN", action=action, help=meaning)
    group.add_argument(
        "--leave-out",
        metavar="WHAT",
        action="append",
        default=[],
        help="sub_tasks, epics, pull_requests, not_delivered, a day, or a period as 2025-06-01..2025-06-17",
    )
    repeated: dict[str, Any] = {"metavar": "COLUMN=A,B", "action": "append", "default": []}
    group.add_argument("--only", help="keep the cases with one of these values; (none) is an empty cell", **repeated)
    group.add_argument("--except", dest="without", help="drop the cases with one of these values", **repeated)
    group.add_argument(
        "--accept", metavar="FINDING", action="append", default=[], help="one that you have looked into, by its name"
    )


def with_reading_flags(study: "Study", options: argparse.Namespace) -> "Study":
    """The study with the flags' columns in place of its own, and with their other values added to its own."""
    from pmsd_assets.config.study_files import with_settings

    given = vars(options)
    columns = {role: names for role in _COLUMN_FLAGS if (names := given.get(f"{role}_column"))}
    if not (columns or given.get("leave_out") or given.get("accept")):
        return study
    log = study.log.model_dump(exclude_defaults=True)
    log["columns"] = log.get("columns", {}) | columns
    log["leave_out"] = [*study.log.leave_out, *options.leave_out]
    findings = {"accept": [*study.findings.accept, *options.accept]}
    return with_settings(study, "the command line", log=log, findings=findings)


def with_chosen_cases(study: "Study", options: argparse.Namespace) -> "Study":
    """The study with `--only` and `--except` added to its projection."""
    from pmsd_assets.config.study_files import with_settings

    given = vars(options)
    if not (given.get("only") or given.get("without")):
        return study
    projection = study.projection.model_dump(exclude_defaults=True)
    projection["attributes"] = study.projection.attributes | values_by_column(options.only, "--only")
    projection["without"] = study.projection.without | values_by_column(options.without, "--except")
    return with_settings(study, "the command line", projection=projection)


def values_by_column(texts: Sequence[str], flag: str) -> dict[str, list[str]]:
    """`Priority=High,Low` as a column and its values."""
    values: dict[str, list[str]] = {}
    for text in texts:
        column, _, listed = text.partition("=")
        if not (column.strip() and names_in(listed)):
            raise InputError(flag, f"{text!r} is not a column and its values", f"Write it as {flag} Priority=High,Low.")
        values.setdefault(column.strip(), []).extend(names_in(listed))
    return values


def names_in(text: str) -> list[str]:
    """Separated by commas. A name that holds a comma stands in double quotes."""
    names = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return [name.strip() for name in names if name.strip()]


def command_with(arguments: Sequence[str], columns: Mapping[str, Sequence[str]]) -> str:
    """The command as it was given, with flags for the roles that it lacks, quoted for this system's shell."""
    words = ["pmsd", *arguments]
    for role, names in columns.items():
        flag = _COLUMN_FLAGS[role][0]
        if any(word.partition("=")[0] == flag for word in arguments):
            continue
        for name in names:
            # By itself, a name that begins with a hyphen would pass for a flag.
            words += [f"{flag}={name}"] if name.startswith("-") else [flag, name]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

"""The commented study file that `pmsd init` writes."""

import json
import os
from pathlib import Path

from pmsd_assets.config.study import Study
from pmsd_assets.errors import InputError, UnclearTicketsError, listed, logger
from pmsd_assets.ingest.formats.table import PROVENANCE
from pmsd_assets.ingest.layout.detection import ReadySdLogError, detect_layout
from pmsd_assets.ingest.pages import layout_of_pages
from pmsd_assets.ingest.reading import drops_of, read_raw_log
from pmsd_assets.lake.clean_parts import read_log
from pmsd_assets.process.cleaning import likely_end_activities
from pmsd_assets.process.periods import Log
from pmsd_assets.sdlog.series import as_ready_sd_log

_TEMPLATE = """\
# Only name and log.path are required. Remove the # before a setting to use it.
name: {name}
log:
  {place}
{columns}
  timezone: {timezone}  # for times without an offset, and for where days begin
  # date_order: day_first  # or month_first, for dates such as 01/02/2024
  # snapshots: true  # each file is a full export, so only the newest counts
  {leave_out}  # kinds of row, or the cases that open or close on a day
windows: [{windows}]  # from minutes (15min) to months (1mo)

# In a live extract of events, say how cases end, or open ones count as finished. The log suggests these.
# cases:
#   end_activities: {ends}
#   idle_time: 30d

# Findings about the export that you have looked into. They then do not limit the verdict.
{accept}

# Keep a part of the log. Names may hold * and ?.
# projection:
#   activities: ["*"]

# Variables beyond the general ones.
# variables:
#   levels: [activity]  # also resource, organisation
#   durations: working  # leave out nights and weekends

# The steps that test the model; by default the last {share:.0%} before the log drains.
# validation:
#   holdout_from: 2024-09-01
#   holdout_to: 2024-12-01

# Asked of the forecast and of every scenario.
# questions:
#   within: 5d  # which share of the cases finishes within this time?
#   below: 100  # when does the backlog fall below this?

# What-if questions for the report. `pmsd whatif THIS_FILE --levers` lists what can be changed.
# scenarios:
#   - name: Demand rises 20%
#     changes: {{variable: demand, scale: +20%}}
"""


def draft_study(study: Study, folder: Path) -> tuple[str, list[str]]:
    """The file's text, and what was found in the log. What cannot be detected is left for the user to name."""
    raw = read_raw_log(study.log)
    names = [column for column in raw if column not in PROVENANCE]
    findings = [f"Columns     {listed(names, 30)}"]
    ends = ["Close"]
    accepted = ["capped"]
    roles = ["  # columns:  # name those that cannot be detected", "  #   case:", "  #   activity:", "  #   timestamp:"]
    try:
        of_pages = layout_of_pages(raw, study.log)
        layouts = [of_pages] if of_pages else [detect_layout(file, rows, study.log) for file, rows in drops_of(raw)]
        found = {
            role: _bare(value) if role != "milestones" else list(map(_bare, value))
            for role, value in layouts[0].columns
            if value
        }
        findings += [f"{role.capitalize():<11} {_quoted(value)}" for role, value in found.items()]
        if all(layout.columns == layouts[0].columns for layout in layouts):
            roles = ["  columns:", *(f"    {role}: {_quoted(value)}" for role, value in found.items())]
        read = read_log(study)
        event_log = read.event_log
        roles.insert(0, f"  # Read {_quoted(event_log.facts['read'])[1:-1]}")
        events = event_log.table
        ends = likely_end_activities(Log.of(events))
        distinct = {plural: events[column].nunique() for column, plural in _PLURALS.items()}
        counts = ", ".join(f"{count:,} {plural}" for plural, count in distinct.items())
        findings.append(f"Log         {len(events):,} events, {counts}")
        findings.append(f"Period      {events['start'].min():%Y-%m-%d} to {events['end'].max():%Y-%m-%d}")
        accepted = read.findings["name"].tolist() or accepted
    except ReadySdLogError:
        study = as_ready_sd_log(study)
        roles = ["  kind: sd_log"]
    except InputError as error:
        logger.warning(f"The study file needs your hand before it runs. {error}")
        if isinstance(error, UnclearTicketsError):
            roles = ["  # columns:  # the best guess, if a row is a ticket"]
            roles += [f"  #   {role}: {_quoted(_bare(names))}" for role, names in error.guess.items()]
    text = _TEMPLATE.format(
        name=_quoted(study.name),
        place=_place_line(study, folder),
        columns="\n".join(roles),
        timezone=study.log.timezone,
        windows=", ".join(study.windows),
        ends=_quoted(ends),
        leave_out=_leave_out_line(study),
        accept=_accept_lines(study, accepted),
        share=study.validation.holdout_share,
    )
    return text, findings


_PLURALS = {"case": "cases", "activity": "activities", "resource": "resources"}


def _place_line(study: Study, folder: Path) -> str:
    if study.log.source:
        return f"source: {_quoted(study.log.source.model_dump(exclude_defaults=True))}"
    path = study.log.path
    if Path(path).is_relative_to(folder.parent):
        path = Path(os.path.relpath(path, folder)).as_posix()
    return f"path: {_quoted(path)}  # file, folder or glob; relative to this file"


def _leave_out_line(study: Study) -> str:
    if study.log.leave_out:
        return f"leave_out: {_quoted(study.log.leave_out)}"
    return "# leave_out: [sub_tasks, 2024-06-17]"


def _accept_lines(study: Study, found: list[str]) -> str:
    if study.findings.accept:
        return f"findings:\n  accept: {_quoted(study.findings.accept)}"
    return f"# findings:\n#   accept: {_quoted(found)}"


def _bare(value: object) -> object:
    return value[0] if isinstance(value, tuple) and len(value) == 1 else value


def _quoted(value: object) -> str:
    """JSON is valid YAML, once the characters that YAML takes for line ends are escaped too."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)

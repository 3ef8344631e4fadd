"""From the flags of `pmsd whatif` to a study with one scenario."""

import re
from argparse import Namespace
from typing import Any

from pmsd_assets.cli.parser import OPERATIONS
from pmsd_assets.cli.reading_flags import names_in, values_by_column, with_chosen_cases
from pmsd_assets.config.questions import Questions
from pmsd_assets.config.scenario import Scenario
from pmsd_assets.config.study import Study
from pmsd_assets.config.study_files import with_question, yaml_value
from pmsd_assets.errors import InputError, suggest

# Where a message says that a faulty setting came from.
_PLACE = "the command line"
# The name of a scenario that only flags describe.
_NAME = "what if"
# The flag of each key whose last word is not that flag.
_FLAGS = {
    "value": "goal",
    "cost_per_person": "cost",
    "cost_per_waiting_case": "case-cost",
    "input_method": "inputs",
    "ramp_up": "ramp-up",
    "due_column": "due-column",
}


def question(study: Study, options: Namespace) -> tuple[Study, Scenario | None]:
    """The study with the flags' settings, and the scenario that they ask; None for the baseline."""
    named = {scenario.name: scenario for scenario in study.scenarios}
    if options.scenario and options.scenario not in named:
        cause = f"the study has no scenario {options.scenario!r}"
        raise InputError("--scenario", cause, suggest(options.scenario, named))
    content = named[options.scenario].model_dump(exclude_defaults=True) if options.scenario else {}
    changes = _changes(options)
    aim = _goal_or_plan(options)
    timing = _given(options, "at", "over", "until")
    if timing and not changes and not ("plan" in aim and timing.keys() == {"at"}):
        raise InputError(f"--{next(iter(timing))}", "there is no change to time", "Add one, as in --scale people=+10%.")
    flags = [*("--scenario" for _ in content.get("changes", ())), *(flag for flag, _ in changes)]
    if changes:
        content["changes"] = [*content.get("changes", ()), *(change | timing for _, change in changes)]
    for text in options.template:
        content["templates"] = content.get("templates", {}) | _template(text)
    if aim:
        content = {key: value for key, value in content.items() if key not in ("goal", "plan")} | aim
    whatif = study.whatif.model_dump(exclude_defaults=True)
    whatif |= _given(options, "today", "horizon", "runs", "seed", "input_method")
    whatif["capacity"] = whatif.get("capacity", {}) | _given(options, "people", "utilisation")
    variables = study.variables.model_dump(exclude_defaults=True)
    if options.roster:
        variables["roster"] = variables.get("roster", {}) | {"path": options.roster}
    if options.ramp_up:
        if "roster" not in variables:
            raise InputError(
                "--ramp-up", "there is no roster", "Add --roster; or use --over, as in --step people=+2 --over 6w."
            )
        variables["roster"]["ramp_up"] = options.ramp_up
    questions = study.questions.model_dump(exclude_defaults=True) | _questions(study, options)
    study = with_chosen_cases(study, options)
    try:
        scenario = {"name": _NAME} | content if content else None
        asked = with_question(study, _PLACE, scenario, whatif=whatif, questions=questions, variables=variables)
    except InputError as error:
        raise InputError(_flag_at(error.place, flags), error.cause, error.remedy) from None
    return asked, next(iter(asked.scenarios), None)


def questions_to_answer(study: Study, asked: Study, options: Namespace) -> Questions:
    """Those of the flags. The study file's standing questions are answered in words only if nothing else is asked."""
    by_flags = _questions(study, options)
    if asked.questions.clock == study.questions.clock:
        by_flags["clock"] = {}
    is_anything_asked = any(by_flags.values()) or asked.scenarios or options.open_cases or options.sensitivity
    if options.details or not is_anything_asked:
        return asked.questions
    return Questions.model_validate(by_flags)


def _questions(study: Study, options: Namespace) -> dict[str, Any]:
    """The keys of the section `questions` that the flags set."""
    questions = _given(options, "below", "above", "next", "within", "due", "due_column", "by", "since")
    if options.cases:
        questions["cases"] = [name for text in options.cases if "=" not in text for name in names_in(text)]
        questions["cases_with"] = values_by_column([text for text in options.cases if "=" in text], "--cases")
        if not (questions["cases"] or questions["cases_with"]):
            raise InputError("--cases", "it names no case", "Write it as --cases A-1,A-2 or --cases Epic=A-9.")
    clock = study.questions.clock.model_dump(exclude_defaults=True)
    for key, texts in (("starts", options.clock_starts), ("pauses", options.clock_pauses)):
        if texts:
            clock[key] = [name for text in texts for name in names_in(text)]
    if options.office_hours:
        clock["office_hours"] = True
    return questions | {"clock": clock}


def _given(options: Namespace, *keys: str) -> dict[str, Any]:
    """The values of those options that the user has set."""
    values = {key: getattr(options, key) for key in keys}
    return {key: value for key, value in values.items() if value not in (None, [])}


def _changes(options: Namespace) -> list[tuple[str, dict[str, Any]]]:
    """Each change, after the flag that it was written with."""
    changes = []
    for operation in OPERATIONS:
        for text in getattr(options, operation):
            variable, value = _assignment(text)
            if value is None:
                remedy = f"Write it as --{operation} VARIABLE=VALUE."
                raise InputError(f"--{operation}", f"{text!r} has no value", remedy)
            changes.append((f"--{operation} {text}", {"variable": variable, operation: value}))
    for flag, lever in (("skip", "skipped"), ("automate", "automated")):
        for name in getattr(options, flag):
            changes.append((f"--{flag} {name}", {"variable": f"{lever}[{name}]", "set": "1"}))
    if options.clear is not None:
        changes.append((f"--clear {options.clear}", {"variable": "backlog", "clear": options.clear}))
    return changes


def _goal_or_plan(options: Namespace) -> dict[str, Any]:
    result, value = _assignment(options.goal) if options.goal else (None, None)
    if spoken := re.fullmatch(r"(\S+?\s*%)\s*(within\b.*)", options.goal or "", re.IGNORECASE):
        value, result = spoken.groups()
    if options.cost or options.case_cost or (options.probability and not options.lever):
        if options.lever:
            raise InputError("--lever", "a plan with costs chooses the people of every pool", "Leave --lever out.")
        # A cost without a pool's name is that of every pool.
        costs = {}
        for text in options.cost:
            pool, _, cost = text.rpartition("=")
            costs[pool] = cost
        plan = {"result": result, "value": value, "cost_per_person": costs.pop("", None), "cost_by_pool": costs}
        plan |= {"cost_per_waiting_case": options.case_cost or "0"} | _given(options, "probability", "at")
        return {"plan": plan}
    if bool(options.goal) != bool(options.lever):
        remedy = "Write --goal '90% within 5d' --lever people; or give --cost for the cheapest plan."
        raise InputError("--goal", "it needs both a result and a lever", remedy)
    goal = {"lever": options.lever, "result": result, "value": value} | _given(options, "probability")
    return {"goal": goal} if options.goal else {}


def _template(text: str) -> dict[str, Any]:
    template = yaml_value(text, "--template")
    if not isinstance(template, dict | str):
        raise InputError("--template", f"{text!r} is no template", "Write it as 'capacity: {limit: 100}'.")
    return {template: {}} if isinstance(template, str) else template


def _assignment(text: str) -> tuple[str, str | None]:
    """The = inside the brackets of a part's name does not count."""
    match = re.fullmatch(r"([^=\[]*(?:\[.*?\])?)\s*(?:=(.*))?", text, re.DOTALL)
    return (match[1].strip(), match[2]) if match else (text, None)


def _flag_at(place: str, change_flags: list[str]) -> str:
    """The flag that a key of the study came from."""
    words = place.partition(", key ")[2].split(".")
    if words[0] == "templates":
        return f"--template, key {'.'.join(words[1:])}"
    if words[0] == "changes" and words[-1] not in ("at", "over", "until"):
        return change_flags[int(words[1])]
    if "cost_by_pool" in words:
        return "--cost"
    key = next(word for word in reversed(words) if not word.isdigit())
    return place if key in ("", "plan") else f"--{_FLAGS.get(key, key)}"

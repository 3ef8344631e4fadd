"""How the UI groups a study's assets: its main line under the study's name, and all others by topic beside it."""

from urllib.parse import quote

# Each of these names the one before it among its dependencies, so that the UI draws them as one row.
# The UI shrinks that row to fit, and with more than these its labels are too small to read on a laptop.
MAIN_LINE = ("raw_log", "sd_log", "sfd", "scenarios")
# By topic, what the progress bar says of its steps.
_TOPICS = {
    "log": "Reading the log",
    "variables": "Counting cases",
    "discovery": "Fitting the model",
    "model": "Drawing the model",
    "validation": "Trying the model on the past",
    "whatif": "Forecasting",
    "des": "Simulating single cases",
    "devs": "Finding the main path",
    "results": "Writing the report",
}


def main_group(study: str) -> str:
    return study.replace("-", "_")


def topic_group(study: str, topic: str) -> str:
    return f"{main_group(study)}_details/{list(_TOPICS).index(topic) + 1}_{topic}"


def doing(group: str) -> str:
    """What the steps of a `topic_group` do, in words."""
    return _TOPICS[group.rpartition("_")[2]]


def main_line_path(study: str) -> str:
    """Where the UI shows the main line alone."""
    return "/asset-groups~" + quote(f'group:"{main_group(study)}"')

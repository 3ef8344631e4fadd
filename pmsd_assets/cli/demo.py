"""The sample study and its log, written where they are missing."""

from pathlib import Path

from pmsd_assets.lake.atomic_writes import replacing, write_text
from pmsd_assets.process.generator import write_sample

_STUDY_FILE = Path("configs/support_desk.yaml")
_LOG_FILE = Path("data_lake/drops/support_desk.csv.gz")
_STUDY = f"""\
# The sample study: a year of a generated support desk.
name: support_desk
log:
  path: ../{_LOG_FILE.as_posix()}
windows: [8h, 1d, 1w]
variables:
  organisation_column: team
questions:
  within: 5d

scenarios:
  - name: Demand rises 20%
    changes: {{variable: demand, scale: +20%}}
  - name: Staff for 20% more demand
    changes: {{variable: demand, scale: +20%}}
    goal: {{lever: "people[specialists]", result: lead time}}
  - name: A specialist leaves in a month
    changes: {{variable: "people[specialists]", step: -1, at: 4w}}
    templates:
      shared_staff: {{between: [front, specialists]}}
"""


def sample_study() -> Path:
    """The study file, below the current folder. A file that is there already is left as it is."""
    if not _LOG_FILE.exists():
        with replacing(_LOG_FILE.absolute()) as draft:
            write_sample(draft)
    if not _STUDY_FILE.exists():
        write_text(_STUDY_FILE.absolute(), _STUDY)
    return _STUDY_FILE

import json
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def counts(pmsd):
    """Runs `pmsd check`, which fetches; gives the cases and the open ones."""

    def checked(target="s.yaml"):
        status, out, err = pmsd("check", target, "--json")
        assert status == 0, err
        outcome = json.loads(out)
        assert outcome["log"]["rejected_rows"] == 0
        return outcome["log"]["cases"], outcome["log"]["open_cases"]

    return checked


@pytest.fixture
def files_holding():
    """The files in the lake that hold any of some texts, also in a compressed table."""

    def holding(*texts):
        found = []
        for path in filter(Path.is_file, Path("data_lake").rglob("*")):
            content = path.read_bytes()
            if content.startswith(b"PAR1"):
                content += pd.read_parquet(path).to_csv().encode()
            if any(text.encode() in content for text in texts):
                found.append(path)
        return found

    return holding

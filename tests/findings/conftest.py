from functools import partial

import pytest

from tests.findings.desk import Checked


@pytest.fixture
def check(tmp_path):
    return partial(Checked, tmp_path)

"""Under pytest the notebooks run in their quick setting, and write no figures."""

import os

import pytest
from run import reason_to_skip

os.environ["DELIVERABILITY_QUICK"] = "1"


def pytest_collection_modifyitems(items):
    for item in items:
        if reason := reason_to_skip(item.path.name):
            item.add_marker(pytest.mark.skip(reason=reason))

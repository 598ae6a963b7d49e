"""No test opens a window or goes online. Examples in docstrings get the usual three imports."""

import os

import matplotlib
import numpy as np
import pandas as pd
import pytest

import deliverability as dv

matplotlib.use("Agg")
os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"


@pytest.fixture(autouse=True)
def _example(request):
    """An example runs in a scratch folder, as some write files."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("doctest_namespace").update(dv=dv, np=np, pd=pd)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))

import os
from functools import cache
from pathlib import Path

import matplotlib
import pytest

import deliverability as dv

matplotlib.use("Agg")
os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"
ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("DELIVERABILITY_DATA") or ROOT.parent / "shared" / "data")

example = cache(dv.example)


def standard(name, nodes):
    case = example(name)
    return case.with_reserve_demand(dv.standard_demand(case, nodes))


def outside(name):
    """A file of outside data, or a skip that says which one is absent."""
    if not (DATA / name).exists():
        pytest.skip(f"outside data {name} is absent; set DELIVERABILITY_DATA")
    return DATA / name

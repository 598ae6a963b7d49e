"""Where the tests get their cases."""

import os
from functools import cache
from pathlib import Path

import pytest

import deliverability as dv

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

"""Will every pattern of reserve calls fit the grid?

The names below, `geometry` and `plots` are the public interface. Module paths are not.
"""

import importlib
from typing import Any

from .clearing import METHODS, Result, clear
from .common import DataWarning, InfeasibleError, InputError, SolverError
from .coupled import clear_pypsa
from .geometry.boxes import extract_atc
from .grid import Domain, Network
from .io.domains import read_domain, read_domains
from .io.examples import example, read_rts_gmlc
from .io.files import read_case
from .io.pandapower import from_pandapower
from .io.pypsa import from_pypsa
from .io.store import load, save
from .market.activations import all_at_once, at_most, every_pattern
from .market.case import Case
from .market.demand import ordc, scale_by_load, standard_demand
from .market.schedule import Schedule
from .studies.batch import clear_many
from .studies.comparison import compare
from .studies.study import Study
from .studies.zonal import to_zonal, zone_borders
from .tables import read_table
from .verification.activation import Activation, activate, sample
from .verification.construction import construct, decompose
from .verification.replaying import replay
from .verification.separation import Cut, cuts
from .verification.verdict import Verdict, verify

__version__ = "0.1.0"
__all__ = [
    "METHODS",
    "Activation",
    "Case",
    "Cut",
    "DataWarning",
    "Domain",
    "InfeasibleError",
    "InputError",
    "Network",
    "Result",
    "Schedule",
    "SolverError",
    "Study",
    "Verdict",
    "activate",
    "all_at_once",
    "at_most",
    "clear",
    "clear_many",
    "clear_pypsa",
    "compare",
    "construct",
    "cuts",
    "decompose",
    "every_pattern",
    "example",
    "extract_atc",
    "from_pandapower",
    "from_pypsa",
    "geometry",
    "load",
    "ordc",
    "read_case",
    "read_domain",
    "read_domains",
    "read_rts_gmlc",
    "read_table",
    "replay",
    "sample",
    "save",
    "scale_by_load",
    "standard_demand",
    "to_zonal",
    "verify",
    "zone_borders",
]


def __getattr__(name: str) -> Any:
    if name == "plots":  # matplotlib loads slowly, and a worker that only clears has no use for it
        return importlib.import_module(".plots", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

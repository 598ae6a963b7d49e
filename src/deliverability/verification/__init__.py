"""Checking a schedule in real time, whatever made it."""

from .activation import Activation, activate, sample
from .construction import construct, decompose
from .replaying import replay
from .separation import Cut, cuts
from .verdict import Verdict, verify

__all__ = [
    "Activation",
    "Cut",
    "Verdict",
    "activate",
    "construct",
    "cuts",
    "decompose",
    "replay",
    "sample",
    "verify",
]

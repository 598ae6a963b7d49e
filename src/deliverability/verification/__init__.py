"""Checking a schedule in real time, whatever made it."""

from .activation import Activation, activate, sample
from .construction import construct, decompose
from .verdict import Verdict, verify

__all__ = ["Activation", "Verdict", "activate", "construct", "decompose", "sample", "verify"]

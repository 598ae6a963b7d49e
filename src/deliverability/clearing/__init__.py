"""Clearing energy and reserve together."""

from .auction import METHODS, clear
from .result import Result

__all__ = ["METHODS", "Result", "clear"]

"""MATPOWER case files, in MATPOWER's DC model. A file is parsed, never run.

The statements of a .m file give the fields of `mpc` (`script`, with `matlab`). The fields become
tables with named columns (`fields`), and those a case (`build`). PowerModels' JSON
joins in at `build`.
"""

from .fields import read_matpower

__all__ = ["read_matpower"]

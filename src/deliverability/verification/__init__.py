"""What users ask of a finished schedule, whatever made it. `realtime/` does the mathematics.

verdict.py        `verify`, which first tries the quick proofs of certificate.py
separation.py     `cuts`
activation.py     `activate` and `sample`
replaying.py      `replay`
construction.py   `construct` and `decompose`
trial.py          a schedule's tables as the arrays of `realtime/`, for all of those
"""

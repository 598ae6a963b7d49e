"""The same work by this code and by the last release, side by side. It needs the git history.

Each side runs this file in a process of its own, with its own package on the path. Cases travel
as plain tables, so that neither side needs the other's readers. A virtual machine's speed drifts
by more than the differences that matter, so both sides run at the same time, on one thread each.
"""

import io
import json
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from measuring import CORE, SCIGRID, core_steps, report, standard, timed

import deliverability as dv

RELEASE = "53a67ce"
ROOT = Path(__file__).parents[1]
TURNS = 4
TARGET = 1.1
# The grid, the requirements, the method, and how often each turn repeats it.
CLEARINGS = [
    ("case588_sdet", 7, "boxes", 9),
    ("case588_sdet", None, "boxes", 3),
    ("case2869_pegase", 100, "boxes", 3),
    ("case588_sdet", 50, "affine", 7),
    ("case588_sdet", 4, "stochastic", 3),
    ("case588_sdet", 7, "exact", 5),
    ("case588_sdet", 50, "exact", 1),
    ("case118_ieee__api", 50, "exact", 1),
    ("SciGRID 18:00", 20, "boxes", 7),
    ("SciGRID 18:00", 20, "exact", 1),
    ("case9241_pegase", 500, "boxes", 1),
]


def tables(case):
    grid = case.grid
    market = case.generators, case.load, case.reserve_demand
    return (grid.branches, grid.node_table, grid.links), market


def clear(grid, market, method):
    return dv.clear(dv.Case(dv.Network(*grid), *market), method)


def measure(jobs):
    """By job: the CPU seconds, from the tables to the result, and the welfare."""
    found = {}
    for name, (grid, market, method, repeats) in jobs.items():
        seconds, result = timed(partial(clear, grid, market, method), repeats, time.process_time)
        assert result.status == "optimal" and dv.verify(result, time_limit=None).deliverable
        found[name] = seconds, result.welfare
        if name == "exact, case588_sdet, L = 7":
            draw = partial(dv.sample, result, 2000, progress=False)
            found["2,000 samples of that"] = timed(draw, 3, time.process_time)[0], 0
    if CORE.exists():
        run = min((core_steps(104) for _ in range(2)), key=lambda run: run["s"])
        found["104 Core steps"] = run["s"], run["welfare"]
    return found


def turn(source, jobs_file):
    environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, jobs_file]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def release():
    archive = subprocess.run(["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"{RELEASE} is not in this checkout's history, so its rows are skipped")
        return
    jobs = {
        f"{method}, {name}, L = {nodes or 'all'}": (*tables(standard(name, nodes)), method, repeats)
        for name, nodes, method, repeats in CLEARINGS
        if SCIGRID.exists() or not name.startswith("SciGRID")
    }
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        jobs_file = Path(folder) / "jobs"
        jobs_file.write_bytes(pickle.dumps(jobs))
        sources = Path(folder) / "src", ROOT / "src"
        with ThreadPoolExecutor(2) as pool:
            turns = [list(pool.map(turn, sources, [jobs_file] * 2)) for _ in range(TURNS)]
    for name in turns[0][0]:
        runs = np.array([[side[name] for side in both] for both in turns])
        assert np.ptp(runs[:, :, 1]) < 0.01, f"{name}: the welfare differs"
        before, now = runs[:, :, 0].min(axis=0)
        figure = f"{now:.3f} s: {now / before:.2f} of {RELEASE}, {before:.3f} s (target {TARGET})"
        report(name, figure, now / before <= TARGET)


if __name__ == "__main__":
    print(json.dumps(measure(pickle.loads(Path(sys.argv[1]).read_bytes()))))

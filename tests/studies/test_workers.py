"""Workers build their own steps where that is safe, and a study ends whatever happens to them."""

import errno
import multiprocessing
import os
import signal
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from cases import example
from pytest import approx

import deliverability as dv
from deliverability.studies import workers

TRIANGLE = example("triangle")
SETTINGS = {"load": 1.0}


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture
def client(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    options |= {"processes": False, "silence_logs": 100, "local_directory": str(tmp_path)}
    cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options)
    with cluster, distributed.Client(cluster) as client:
        yield client


def at(mw):
    return TRIANGLE.replace(load={"C": mw})


def by_the_settings(step):
    return at(SETTINGS["load"] * step)


def loads(study):
    return study.dispatch["dispatch"].tolist()


def test_workers_build_and_give_the_tables_of_one_core(pool, tmp_path):
    def build(step):
        (tmp_path / f"{step} {os.getpid()}").touch()
        if step == 17:
            raise ValueError("no such step")
        warnings.warn("the same for all", dv.DataWarning, stacklevel=1)
        return at(500 if step == 30 else step)

    def rules(m):
        return {("cap", "A"): m.accepted.loc["A", "up"] <= m.case.load.sum() / 4}

    steps, options = range(120, 0, -1), {"rules": rules, "folder": tmp_path / "kept"}
    with pytest.warns(dv.DataWarning) as caught:
        study = dv.clear_many(build, steps, executor=pool, **options)
    assert [str(w.message) for w in caught if w.category is dv.DataWarning] == ["the same for all"]
    assert len(list(tmp_path.glob(f"* {os.getpid()}"))) == 2
    assert list(study.failures.index) == [30, 17] and "no such step" in study.failures[17]

    damaged = next((tmp_path / "kept").iterdir())
    with pytest.warns(dv.DataWarning):
        alone = dv.clear_many(build, steps, rules=rules)
        assert dv.clear_many(build, steps, executor=pool, **options) == study
        damaged.write_text("{")
        mended = dv.clear_many(build, steps, executor=pool, **options)
    for other in (study, mended):
        other.summary["seconds"] = alone.summary["seconds"]
        for name, table in alone.parts().items():
            pd.testing.assert_frame_equal(other.parts()[name], table)


def test_a_warning_that_is_an_error_fails_its_step(pool):
    def build(step):
        if step == 5:
            warnings.warn("odd", dv.DataWarning, stacklevel=1)
        return at(step)

    for executor in (None, pool):
        failures = dv.clear_many(build, range(8), executor=executor).failures
        assert failures.to_dict() == {5: "DataWarning: odd"}


def test_functions_that_cannot_be_copied_are_called_here(pool, monkeypatch):
    rng, lock = np.random.default_rng(0), threading.Lock()
    drawn = dv.clear_many(lambda _: at(rng.uniform(1, 99)), range(40), executor=pool)
    assert loads(drawn) == approx(np.random.default_rng(0).uniform(1, 99, 40))

    np.random.seed(0)
    drawn = dv.clear_many(lambda _: at(np.random.uniform(1, 99)), range(9), executor=pool)
    assert loads(drawn) == approx(np.random.RandomState(0).uniform(1, 99, 9))

    locked = dv.clear_many(lambda mw: lock and at(mw), range(9), executor=pool)
    assert loads(locked) == approx(range(9))

    monkeypatch.setitem(SETTINGS, "load", 2.0)  # which the workers do not see
    assert loads(dv.clear_many(by_the_settings, range(9), executor=pool)) == approx(range(0, 18, 2))


def test_a_killed_process_leaves_the_finished_steps(tmp_path):
    here = os.getpid()

    def deadly(mw):
        if mw == 20 and os.getpid() != here:
            os._exit(1)
        return at(mw)

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        study = dv.clear_many(deadly, range(40), executor=pool, folder=tmp_path)
    assert 20 in study.failures and study.failures.str.contains("BrokenProcessPool").all()
    assert len(list(tmp_path.iterdir())) == 40 - len(study.failures) >= 2
    assert loads(dv.clear_many(deadly, range(40), folder=tmp_path)) == approx(range(40))


@pytest.mark.parametrize("end", ["client", "workers"])
def test_a_study_ends_when_dask_does(end, client, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE", 0.5)
    kept, found = tmp_path / "kept", []

    def slow(mw):
        time.sleep(0.02)
        return at(mw)

    def run():
        found.append(dv.clear_many(slow, range(200), executor=client, folder=kept, progress=False))

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive() and len(list(kept.glob("*.json"))) < 3:
        time.sleep(0.01)
    client.close() if end == "client" else client.cluster.scale(0)
    thread.join(120)
    failures = found[0].failures
    assert ("was closed" if end == "client" else "no worker") in failures.iloc[-1]
    assert len(list(kept.iterdir())) == 200 - len(failures) >= 3


def test_a_full_disk_leaves_no_stray_file(tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)

    def build(mw):
        if mw == 2:
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
        return at(mw)

    try:
        with pytest.raises(OSError, match="steps before it are kept") as error:
            dv.clear_many(build, range(4), folder=tmp_path, progress=False)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert error.value.errno == errno.EFBIG
    assert [path.suffix for path in tmp_path.iterdir()] == [".json", ".json"]


NOON = pd.Timestamp("2024-01-01 12:00", tz="CET")


@pytest.mark.parametrize(
    "labels",
    [
        pd.MultiIndex.from_tuples([("out", NOON), ("back", NOON)]),
        pd.Index([NOON, NOON + pd.Timedelta("1h")]),
        pd.Index([("a", (1, 2.5)), NOON.date()], tupleize_cols=False),
    ],
)
def test_labels_survive_a_resume(labels, pool, tmp_path):
    ptdf = pd.DataFrame({"A": [0.5, -0.5], "B": [0.0, 0.0]}, labels)
    names = pd.Index(labels.tolist(), tupleize_cols=False)
    units = pd.DataFrame({"node": ["A", "A"], "cost": [10, 20], "p_max": 200}, names)
    case = dv.Case(dv.Domain(ptdf, pd.Series(40.0, labels)), units, None, [("B", 60, 25)])

    def build(mw):
        return case.replace(load={"B": mw})

    fresh, again, by_workers = (
        dv.clear_many(build, [70, 71, 72, 73], folder=tmp_path, executor=executor)
        for executor in (None, None, pool)
    )
    assert fresh.flows["branch"].tolist() == labels.tolist() * 4
    assert fresh.shadow_prices["element"].tolist() == [labels[0]] * 4
    assert again == fresh and by_workers == fresh
    assert again.dispatch["generator"].tolist() == labels.tolist() * 4

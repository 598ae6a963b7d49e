"""Charts draw their numbers, and no plot changes a setting."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import example
from pytest import approx

import deliverability as dv
from deliverability import geometry, plots


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_comparison_hatches_what_is_not_proven():
    table = dv.compare(example("triangle"))
    bars = plots.comparison(table).patches
    assert [bar.get_width() for bar in bars] == approx([0, 0, 0, 140], abs=1e-6)
    assert [bool(bar.get_hatch()) for bar in bars] == [False, False, False, True]
    unknown = table.iloc[:1].assign(deliverable=None, overload=np.nan).set_axis(["mine"])
    assert plots.comparison(unknown).texts[0].get_text() == "+0\nnot proven"


def test_the_capacity_split_is_the_results():
    result = dv.clear(example("template"))
    ax = plots.capacity_split(result, most=3)
    shown = result.elements.loc[[label.get_text() for label in ax.get_yticklabels()]]
    widths = shown[["energy", "reserve", "capacity"]].to_numpy().T.ravel()
    assert [bar.get_width() for bar in ax.patches] == approx(widths)
    assert shown["unused"].tolist() == approx([0, 0, 0], abs=1e-6)


def test_curves_take_a_table_or_a_series():
    table = pd.DataFrame({"exact": [1, np.nan, 2], "_mine": 3.0}, pd.Index([5, 6, 7], name="L"))
    for data in (table, table["exact"]):
        ax = plots.curves(data)
        assert ax.lines[0].get_xydata().tolist() == [[5, 1], [7, 2]]
        assert ax.lines[0].get_color() == plots.COLORS["exact"] and ax.get_xlabel() == "L"
    names = [text.get_text().strip() for text in plots.curves(table).get_legend().get_texts()]
    assert names == ["exact", "_mine"]
    assert plots.curves(pd.Series([1, 2])).get_legend() is None
    with pytest.raises(dv.InputError, match="not list"):
        plots.curves([1, 2])
    with pytest.raises(dv.InputError, match="several levels"):
        plots.curves(table.stack())


def test_no_plot_changes_a_setting(tmp_path):
    def settings():
        return {name: value for name, value in mpl.rcParams.copy().items() if name != "backend"}

    before, result = settings(), dv.clear(example("three_zones"))
    plots.capacity_split(result)
    plots.curves(result.energy_prices)
    plots.polytope(geometry.net_positions(result, "C"))
    plots.save(plots.network(result), tmp_path / "a")
    assert settings() == before


def test_only_a_run_that_stopped_is_marked_so():
    case = dv.example("triangle")
    table = dv.compare(case, {"ours": "exact", "given": dv.clear(case), "slow": "boxes"})
    table.loc["slow", "status"] = "time_limit"
    marked = ["time limit" in text.get_text() for text in plots.comparison(table).texts]
    assert marked == [False, False, True]


def test_many_curves_each_look_different():
    ax = plots.curves(pd.DataFrame(np.eye(30)))
    plots.curves(pd.Series([1, 2]), ax)
    looks = {(line.get_color(), line.get_linestyle(), line.get_marker()) for line in ax.lines}
    assert len(looks) == 31


def test_a_map_takes_a_case_and_names_what_it_cannot_draw():
    case = example("template")
    assert len(plots.network(case).texts) == len(plots.network(case.grid).texts) > 0
    with pytest.raises(dv.InputError, match="not DataFrame"):
        plots.network(case.grid.branches)
    with pytest.raises(dv.InputError, match="plots.polytope"):
        plots.network(case.grid.to_domain())

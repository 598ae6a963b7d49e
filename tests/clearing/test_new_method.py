"""A method is one class and one line in `methods.py`. The auction needs to know nothing else."""

import numpy as np
import pytest
from cases import example
from pytest import approx

import deliverability as dv
from deliverability.clearing import methods
from deliverability.clearing.methods.base import Method, Unconstrained


class Local(Method):
    """Each requirement is met at its own node, so no call moves any power."""

    name = "local"
    fallbacks = (Unconstrained,)

    def build(self):
        suppliers, requirements = self.reserve.suppliers, self.reserve.requirements
        services, sites = len(self.reserve.sign), self.grid.node_count * len(self.reserve.sign)
        held = self.stage.held.sum_by(suppliers.node * services + suppliers.service, sites)
        bought = self.stage.bought.sum_by(
            requirements.node * services + requirements.service, sites
        )
        self.lp.add(held == bought)

    def solve(self):
        self.stage.solve_within_the_grid()
        return self.stage.solution(self.name, flows=np.zeros((self.grid.weights.shape[1], 0)))


@pytest.fixture(autouse=True)
def one_line(monkeypatch):
    monkeypatch.setattr(methods, "KINDS", [*methods.KINDS, Local])


@pytest.fixture
def case():
    """The one unit is at C, so only the 15 MW there are bought, at 4 each."""
    return example("triangle").with_reserve_demand([("A", 50, 9), ("C", 15, 4)])


def test_it_clears_with_prices_and_a_proof(case):
    result = dv.clear(case, "local")
    assert (result.method, result.status, result.welfare) == ("local", "optimal", approx(60))
    assert result.accepted["up"].to_dict() == approx({"A": 0, "C": 15})
    assert result.energy_prices is not None and dv.verify(result).deliverable


def test_it_gets_rules_limits_and_studies_for_nothing(case):
    def small(m):
        return {"small": m.accepted.loc["C", "up"] <= 10}

    result = dv.clear(case, "local", rules=small, time_limit=600)
    assert result.welfare == approx(40) and result.rule_prices["small"] == approx(4)
    assert dv.clear(case, "local", gap=1e6).status == "within_gap"
    assert dv.clear_many([case], method="local").summary["welfare"].tolist() == approx([60])
    assert dv.compare(case, ["local", "boxes"]).index.tolist() == ["local", "boxes"]

"""Tables and options as they are handed from one function to another."""

import io

import pandas as pd
import pytest
from cases import example

import deliverability as dv


def test_a_case_s_own_table_goes_back_in_without_a_second_warning():
    case = example("template")
    shares = [0.5] + [1] * (len(case.generators) - 1)
    with pytest.warns(dv.DataWarning, match="availability"):
        case = case.replace(generators=case.generators.assign(availability=shares))
    again = case.replace(generators=case.generators.assign(cost=7))
    assert again.replace(generators=again.generators).notes == case.notes
    with pytest.warns(dv.DataWarning, match="derating") as caught:
        case.replace(generators=case.generators.assign(derating=shares))
    assert len(caught) == 1


def test_only_a_function_with_the_option_advises_it():
    result = dv.clear(example("triangle"))
    with pytest.raises(dv.InputError, match="ambiguous.*Give numbers instead of text"):
        dv.replay(result, pd.DataFrame({"A": ["1,250"]}))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (io.StringIO("node,load"), {}, "not an open file"),
        ({"A": 10**400}, {}, "too large|infinite"),
        ({"A": 1}, {"timezone": 1}, "timezone must be a name"),
        ({"A": 1}, {"dayfirst": "no"}, "dayfirst must be True or False"),
    ],
)
def test_arguments_of_the_wrong_kind(source, options, message):
    with pytest.raises(dv.InputError, match=message):
        dv.read_table(source, "load", **options)


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("reserve_demand", "node;quantity;value\nA;1,000;3"),
        ("reserve_offers", "generator;quantity;cost\nunit C;1,000;3"),
        ("activations", "pattern;node;fraction\nstorm;A;1,000"),
    ],
)
def test_the_advice_on_an_ambiguous_file_can_be_followed(tmp_path, kind, text):
    case, path = example("triangle"), tmp_path / "t.csv"
    path.write_text(text)
    with pytest.raises(dv.InputError, match=rf"dv.read_table\(path, '{kind}', decimal=','\)"):
        case.replace(**{kind: path})
    changed = case.replace(**{kind: dv.read_table(path, kind, decimal=",")})
    assert getattr(changed, kind).filter(["quantity", "fraction"]).to_numpy().tolist() == [[1]]
    if kind != "activations":
        assert getattr(case, f"with_{kind}")(path, decimal=",") == changed

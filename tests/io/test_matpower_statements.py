"""Every statement of a MATPOWER file is carried out, harmless, or refused with its line."""

import numpy as np
import pytest
from pytest import approx
from test_matpower import LINK, TWO, cost, read

import deliverability as dv
from deliverability.io.matpower.script import Script
from deliverability.io.report import Report


def value(expression):
    text = f"m = [1 2; 3 4]; a = 2;\nmpc.x = {expression};"
    return np.atleast_2d(Script(text, "x.m", {"x"}, Report()).fields["x"])


@pytest.mark.parametrize(
    "text",
    [
        TWO.replace("];", "]"),
        TWO.replace("];", "] ;  % done ]"),
        TWO.replace(";", ""),
        TWO.replace(";\n", ";").replace("[\n", "["),
        TWO.replace("\n", "\r\n"),
        TWO.replace("\n", "\r"),
        TWO.replace("\n", "\n\n  "),
        TWO.replace(" 0", ", 0"),
        TWO.replace(" 0", "\N{NO-BREAK SPACE}0"),
        TWO.replace("0.1 0 40", "0.1 ... it's continued ]\n 0 4.0D+1"),
        TWO.replace("mpc.gencost = [", "mpc.gencost = ...\n[ # Octave's comment"),
        TWO.replace("2 0 0 2 30", "%{\n2 0 0 2 1 0;\n %{\n%}\n];\n%}\n2 0 0 2 30"),
        TWO.replace("mpc", "grid"),
        TWO.replace("mpc = two", "out = two"),
        TWO.replace("mpc = two", "[out] = two()") + "out = mpc;\nend",
        TWO.replace("function mpc = two", "clear all; clc\nformat long\nmpc = struct();"),
        TWO + "disp('50% read'); fprintf('%d buses', size(mpc.bus, 1))\nmpc\nreturn;\nend",
    ],
    ids=range(17),
)
def test_layout_does_not_matter(tmp_path, text):
    assert read(tmp_path, text) == read(tmp_path, TWO)


def test_no_table_is_lost_for_want_of_a_semicolon(tmp_path):
    assert cost(read(tmp_path, TWO.removesuffix(";\n") + "\n" + LINK)) == approx(1200)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2, 1-2, 1 +2]", [[-1, -1, 1, 2]]),
        ("[50/4 -50/4 a (3) -a]", [[12.5, -12.5, 2, 3, -2]]),
        ("[-2^2, 2^-1, 2^3^2, 8/2/2, 1+2*3]", [[-4, 0.5, 64, 2, 7]]),
        ("[m' m(:, end)]", [[1, 3, 2], [2, 4, 4]]),
        ("1./m(1, :).^2", [[1, 0.25]]),
        ("[1:3; 6:-2:1]", [[1, 2, 3], [6, 4, 2]]),
        ("m(end - 1, [end 1])", [[2, 1]]),
        ("m .* [10; 1]", [[10, 20], [3, 4]]),
        ("[sin(acos(0.6)) 1/0 -Inf]", [[0.8, np.inf, -np.inf]]),
        ("5 * ones(size(m, 1), 1)", [[5], [5]]),
    ],
)
def test_arithmetic_is_matlab_s(expression, expected):
    np.testing.assert_allclose(value(expression), np.array(expected), strict=False)
    assert value(expression).shape == np.shape(expected)


def test_random_tables_come_back_the_fast_way_and_the_slow_way():
    random = np.random.default_rng(0)
    for _ in range(40):
        shape = random.integers(1, 6, 2)
        table = random.normal(size=shape) * 10.0 ** random.integers(-9, 9, shape)
        space = random.choice([" ", "\t", ", ", " , "])
        end = random.choice([";", "\n", "; % row ]\n"])
        text = end.join(space.join(map(repr, row)) for row in table.tolist())
        assert np.array_equal(value(f"[{text}]"), table)
        assert np.array_equal(value(f"[...\n{text}]"), table)


@pytest.mark.parametrize(
    ("code", "load"),
    [
        ("define_constants; mpc.bus(2, PD) = 150;", 150),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus; mpc.bus(:, P) = mpc.bus(:, P) / 1e3;", 0.1),
        ("[A B C D E F QD PD] = idx_bus; mpc.bus(:, QD) = 2 * mpc.bus(:, QD);", 200),
        ("mpc.bus(end, 3) = 7;", 7),
        ("mpc.bus(:, 3) = [1 2];", 3),
        ("old = mpc.bus; mpc.bus(2, 3) = 1; mpc.bus = old;", 100),
        ("old = mpc; old.bus(2, 3) = 1;", 100),
        ("mpc.bus = [1 3 0 0 0; 2 1 20 0 0];", 20),
        ("on = 1; if on, mpc.bus(2, 3) = 1; else mpc.bus(2, 3) = 2; end", 1),
        ("if false\n for i = 1:2, anything(); end\nelseif 2\n mpc.bus(2, 3) = 3;\nend", 3),
        ("if 0, if 1, anything; else, anything; end, else mpc.bus(2, 3) = 4; end", 4),
        ("if 1, return, end\nmpc.bus(2, 3) = 5;", 100),
        ("function mpc = other\nmpc.bus(2, 3) = 5;", 100),
    ],
)
def test_statements_that_are_carried_out(tmp_path, code, load):
    assert read(tmp_path, TWO + code).load.sum() == approx(load)


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(1.5, mpc);",
        "x = 1; mpc = toggle_dcline(mpc, 'off')",
        "mpc = toggle_softlims(mpc, 'on')",
        "mpc = ext2int(mpc);",
        "other = scale_load(1.5, mpc); mpc = other;",
        "other = scale_load(1.5, mpc); mpc.bus = other.bus;",
        "adjust_loads()",
        "run('other.m')",
        "clear('mpc')",
        "assignin('caller', 'mpc', 1)",
        "cellfun(@eval, {'mpc.bus(2, 3) = 150'});",
        "[mpc, x] = deal(1, 2);",
        "adjust_loads",
        "run other.m",
        "load other.mat",
        "eval('mpc.bus(2, 3) = 150');",
        "x = evalc('mpc.bus(2, 3) = 150');",
        "disp(evalc('mpc.bus(2, 3) = 150'))",
        "x = cellfun('eval', {'mpc.bus(2, 3) = 150'});",
        "mpc.note = system('touch made');",
        "!touch made",
        "mpc.bus(2, PD) = 150;",
        "mpc.('bus')(2, 3) = 150;",
        "mpc(1).bus(2, 3) = 150;",
        "mpc.baseMVA *= 2;",
        "mpc.baseMVA++;",
        "x = mpc.baseMVA = 5;",
        "mpc.bus(6) = 150;",
        "mpc.bus(3, :) = 1;",
        "mpc.bus(0, 3) = 1;",
        "mpc.bus(1.5, 3) = 1;",
        "mpc.gen(2, :) = [];",
        "mpc.bus(mpc.bus(:, 3) > 0, 3) = 1;",
        "mpc.bus([true true], 3) = 1;",
        "mpc.bus(:, 3) = [1 2 3];",
        "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) * [1 2; 3 4];",
        "mpc.bus(:, 3) = 1 / mpc.bus(:, 3);",
        "mpc.bus(2, 3) = sqrt(-1);",
        "mpc.bus(2, 3) = 5i;",
        "mpc.bus = ones(1e6, 1e6);",
        "mpc.bus = [1,,2];",
        "k = find(mpc.bus(:, 3)); mpc.bus(k, 3) = 0;",
        "for i = 1:2, mpc.bus(i, 3) = 1; end",
        "s = 1; while s < 2, s = s + 1; end; mpc.bus(2, 3) = s;",
        "if nargin < 1, mpc.bus(2, 3) = 1; end",
        "if nargin < 1, return; end",
        "if 1",
        "if draw_grid(1), end",
        "for i = 1:2, x = i; end",
        "end; mpc.bus(2, 3) = 1;",
        "error('do not use this case')",
        "function x = sqrt(y)",
        "mpc.dcline = [1 2 1\n",
        "mpc.dcline = [1 2 1);",
        "%{\nmpc.bus(2, 3) = 1;",
        "2 0 0 2 30 0;\n];",
        pytest.param("mpc.bus = " + "(" * 2000 + "1" + ")" * 2000, id="deep"),
    ],
)
def test_other_statements_are_refused_with_their_line(tmp_path, monkeypatch, code):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(dv.InputError, match="ours.m, line 19: "):
        read(tmp_path, TWO + code)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    "code",
    [
        "mpc = toggle_dcline(mpc, 'on');",
        'mpc = toggle_reserves(mpc, "on")',
        "save copy.mat mpc; figure; hold on",
    ],
)
def test_switches_and_displays_give_no_warning(tmp_path, code):
    assert cost(read(tmp_path, TWO + code)) == approx(2200)


@pytest.mark.parametrize(
    "code",
    [
        "draw_grid(mpc)",
        "n = draw_grid;",
        "options = mpoption('verbose', 0); results = rundcopf(mpc, options); printpf(results)",
        "[a, b] = runpf(mpc); savecase('copy', mpc);",
        "mpc.bus_name = arrayfun(@(i) sprintf('load %d', i), 1:2, 'UniformOutput', false);",
    ],
)
def test_code_whose_result_is_not_needed_gives_a_warning(tmp_path, code):
    with pytest.warns(dv.DataWarning, match="Code is not run.*: 19"):
        assert cost(read(tmp_path, TWO + code)) == approx(2200)


def test_lines_are_counted_through_comments_and_continuations(tmp_path):
    code = "%{\n\n%}\nx = [1 ...\n 2];\nmpc.bus_name = {\n'a';\n'b'\n};\nanything"
    with pytest.raises(dv.InputError, match="line 28: cannot read `anything`"):
        read(tmp_path, TWO + code)


@pytest.mark.filterwarnings("ignore::deliverability.DataWarning")
def test_a_damaged_file_raises_nothing_but_an_input_error(tmp_path):
    random = np.random.default_rng(0)
    text = TWO + LINK + "define_constants; if 1, mpc.bus(:, [PD QD]) = 2 * ones(2, 2)'; end"
    refused = 0
    for _ in range(150):
        at = random.integers(len(text))
        damage = random.choice([*"[](){}';,:=.%-\n", "", "end", "NaN"])
        try:
            read(tmp_path, text[:at] + damage + text[at + 1 :])
        except dv.InputError:
            refused += 1
    assert refused > 75

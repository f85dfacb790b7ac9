import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srgopt.formats.matpower.statements import read_fields
from tests.formats.fuzzing import finite, quick
from tests.formats.samples import refusal


def value(expression, before=""):
    return read_fields(f"{before}\nmpc.x = {expression};", "t.m")["x"].tolist()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-2^2", [[-4]]),
        ("2^-1", [[0.5]]),
        ("2^3^2", [[64]]),
        ("8 / 2 / 2 - 1 - 1", [[0]]),
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2 3]", [[-1, 3]]),
        ("[pi (2)]", [[math.pi, 2]]),
        ("[1, 2; 3 4]'", [[1, 3], [2, 4]]),
        ("[1 ... goes on\n 2 % it's [a] comment\n 3 4]", [[1, 2], [3, 4]]),
        ("[135/sqrt(3) -Inf 1d2]", [[135 / math.sqrt(3), -math.inf, 100]]),
        ("[1 2] .* [3 4] ./ 2", [[1.5, 4]]),
        ("1:2:6", [[1, 3, 5]]),
        ("find([0; 5; 7] > 1 & ~isinf([1; 1; Inf]))", [[2]]),
    ],
)
def test_expressions_follow_matlab(expression, expected):
    assert value(expression) == expected


def test_blocks_of_a_matrix_are_read_and_set():
    before = "a = [1 2; 3 4; 5 6]; b = a; a(a(:, 1) > 2, end) = [0 9]; a(1, :) = a(1, :) * 10;"
    assert value("[a b]", before) == [[10, 20, 1, 2], [3, 0, 3, 4], [5, 9, 5, 6]]


def test_only_the_branch_that_holds_runs():
    script = "a = 1; if {}\n a = 2;\nelse\n if 1, a = a(end, 1) + 2; end\nend"
    assert value("a", script.format(1)) == [[2]]
    assert value("a", script.format(0)) == [[3]]


def test_block_comments_and_labels_are_passed_over():
    assert value("a", "a = 1;\n%{\na = 2;\n%}\nmpc.names = {'50% }'; 'it''s'};") == [[1]]


def test_column_names_are_matpowers():
    from pypower import idx_brch, idx_bus, idx_gen

    for module in (idx_bus, idx_brch, idx_gen):
        names = [x for x in vars(module) if x.isupper() and x not in ("PQ", "PV", "REF", "NONE")]
        expected = [getattr(module, name) + 1 for name in names]
        assert value(f"[{' '.join(names)}]", "define_constants;") == [expected]


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc = 3;",
        "disp('hello')",
        "for k = 1:3, mpc.x(k, 1) = 0; end",
        "mpc.x(1, :) = [];",
        "mpc.x(5, 1) = 1;",
        "mpc.x(2) = 1;",
        "mpc.x = mpc.x * mpc.x;",
        "mpc.x = sqrt(-1);",
        "mpc.x = [1 2; 3];",
        "mpc.x = [1 2i];",
        "mpc.x = [1,,2];",
        "mpc.x = [1 2",
        "mpc.x = 1:1e12;",
        "mpc.x = (1:1e5)' + (1:1e5);",
        "mpc.x = " + "(" * 2000,
        "if 0, a = 1; elseif 1, a = 2; end",
        "return; mpc.x = 2;",
    ],
    ids=lambda statement: statement[:30],
)
def test_what_is_not_understood_is_refused_with_its_line(statement):
    assert refusal(read_fields, f"mpc.x = [1 2; 3 4];\n\n{statement}", "t.m").startswith(
        "t.m: line 3: cannot read"
    )


@quick
@given(
    st.lists(st.lists(finite, min_size=3, max_size=3), min_size=1, max_size=4),
    st.sampled_from([" ", "\t", ",", " , ", " ...\n "]),
    st.sampled_from([";", "\n", ";\n", "; % 1 2 ]\n", ",\n"]),
)
def test_a_matrix_survives_any_layout(rows, gap, end):
    assert value("[" + end.join(gap.join(map(repr, row)) for row in rows) + "]") == rows


@quick
@given(st.lists(st.tuples(st.sampled_from("+-*/"), st.integers(1, 9)), max_size=8))
def test_products_bind_tighter_than_sums(steps):
    terms = [1.0]
    for symbol, number in steps:
        if symbol in "+-":
            terms.append(number if symbol == "+" else -number)
        else:
            terms[-1] *= number if symbol == "*" else 1 / number
    text = "1" + "".join(f" {symbol} {number}" for symbol, number in steps)
    assert np.allclose(value(text), sum(terms))

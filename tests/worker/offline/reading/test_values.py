import numpy as np
import pytest

from alphapurse.errors import InputError
from tests.support.files import read, write


def column(*cells, name="p"):
    return f"id\t{name}\n" + "".join(f"r{row}\t{cell}\n" for row, cell in enumerate(cells))


def test_gaps_in_p_keep_their_rows_and_get_one_warning(tmp_path):
    rows, [warning] = read(tmp_path, column("", "NA", "NaN", "null", "#N/A", "0.5") + "\t\n")
    assert np.isnan(rows.p).tolist() == [True] * 5 + [False]
    assert "no value to test: 5, the first at line 2" in warning


SPELLINGS = {
    "0": 0.0,
    "-0.0": 0.0,
    "1": 1.0,
    "5e-324": 5e-324,
    "1e-400": 0.0,
    "2.6E-165": 2.6e-165,
    "1.0000000000000002": 1.0,
    ".05": 0.05,
    " 0.05\u00a0": 0.05,
    "0,05": 0.05,
    "1,000": 1.0,
    "2,6E-05": 2.6e-05,
    "1.1%": 0.011,
    "1e−5": 1e-5,
    "3 × 10⁻⁸": 3e-8,
    "3x10^-8": 3e-8,
    "０．５": 0.5,
}


@pytest.mark.parametrize("text", SPELLINGS)
def test_spellings_of_a_p_value(tmp_path, text):
    rows, warnings = read(tmp_path, column(text))
    assert (repr(rows.p[0].item()), warnings) == (repr(SPELLINGS[text]), [])


def test_bounds_are_tested_at_their_cautious_end_with_one_warning(tmp_path):
    rows, [warning] = read(tmp_path, column("<0.001", "< 2.2e-16", "<.0001", "≤0,01", ">0.05"))
    assert rows.p.tolist() == [0.001, 2.2e-16, 0.0001, 0.01, 1.0]
    assert "as a bound: 5" in warning


@pytest.mark.parametrize(
    "text", ["1.2", "-0.1", "abc", "inf", "0_1", "0.1.2", "<", "<-1", "<5", "true", "10⁻⁵"]
)
def test_an_invalid_p_is_named_or_skipped(tmp_path, text):
    content = "A title\n" + column("0.5", text, "0.25")
    with pytest.raises(InputError) as error:
        read(tmp_path, content)
    assert f"line 4, column 'p': expected a p-value from 0 to 1, got {text!r}" in str(error.value)
    rows, warnings = read(tmp_path, content, skip_invalid=True)
    assert np.isnan(rows.p).tolist() == [False, True, False]
    assert "invalid rows skipped: 1;" in warnings[-1]


def test_line_numbers_count_the_line_ends_inside_quotes(tmp_path):
    with pytest.raises(InputError, match="line 5, column 'p'"):
        read(tmp_path, 'id,p\n"two\nlines",0.5\n\nb,abc\n')


@pytest.mark.parametrize("skip_invalid", [False, True])
def test_a_log_column_is_asked_about_even_when_invalid_rows_are_skipped(tmp_path, skip_invalid):
    nulls = -np.log10(np.random.default_rng(0).random(1000))
    for cells in ((7.3, 0.2, 12), nulls):
        with pytest.raises(InputError, match=r"-log10 p.*--p-scale neglog10"):
            read(tmp_path, column(*cells), skip_invalid=skip_invalid)


def test_a_log_column_is_read_when_declared(tmp_path):
    rows, _ = read(tmp_path, column(7.3, 0.2, 12, "Inf", ">16", "<2", 0), p_scale="neglog10")
    np.testing.assert_allclose(rows.p, [10**-7.3, 10**-0.2, 1e-12, 0, 1e-16, 1, 1], rtol=1e-14)
    with pytest.raises(InputError, match="0 or more"):
        read(tmp_path, column(-3), p_scale="neglog10")


def contexts(folder, *cells, p="0.5", **options):
    content = "p\tx\n" + "".join(f"{p}\t{cell}\n" for cell in cells)
    rows, warnings = read(folder, content, context=("x",), **options)
    return [record.get("x") for record in rows.context.records()], warnings


def test_negative_amounts_may_be_written_as_in_accounts(tmp_path):
    assert contexts(tmp_path, "(2.5)", "2.5-", "$-2.5", "-$2.5", "−2.5") == ([-2.5] * 5, [])


def test_other_numbers_settle_one_that_reads_both_ways(tmp_path):
    assert contexts(tmp_path, "1,234", "1.234", p="0.5")[0] == [1234, 1.234]
    assert contexts(tmp_path, "1,234", "1.234", p="0,5")[0] == [1.234, 1234]
    assert contexts(tmp_path, "1.234", "1.234,5", p="0.5")[0] == [1234, 1234.5]
    rows, _ = read(tmp_path, "p;x;y\n0.5;6.906;799,19\n", context=("x", "y"))
    assert rows.context.records() == [{"x": 6906, "y": 799.19}]
    assert contexts(tmp_path, "1,234", p="0.5", decimal="comma")[0] == [1.234]


def test_text_is_a_category_and_a_mixed_column_is_mentioned(tmp_path):
    assert contexts(tmp_path, "eu", " eu ", "TRUE", "NA", "1_2", "inf") == (
        ["eu", "eu", "true", None, "1_2", None],
        [],
    )
    values, [warning] = contexts(tmp_path, 21, "X")
    assert values == [21, "X"]
    assert "line 3, column 'x' ('X')" in warning
    assert contexts(tmp_path, 21, "21.0", "X", "007", categorical=("x",)) == (["21", "21", "X", "007"], [])


def test_weights_labels_and_e_values_may_have_gaps(tmp_path):
    content = "e,w,truth\n20,2,TRUE\n0,,0\n,1,\n"
    rows, _ = read(tmp_path, content, e_column="e", weight_column="w", label_column="truth")
    np.testing.assert_array_equal(
        [rows.e, rows.weights, rows.labels], [[20, 0, np.nan], [2, np.nan, 1], [1, 0, np.nan]]
    )


@pytest.mark.parametrize(
    ("option", "text"),
    [
        ("weight_column", "0"),
        ("weight_column", "inf"),
        ("e_column", "-1"),
        ("label_column", "2"),
        ("key_column", ""),
    ],
)
def test_other_invalid_cells_are_named(tmp_path, option, text):
    with pytest.raises(InputError, match=f"line 2, column 'x': expected .*, got '{text}'"):
        read(tmp_path, f"p,x\n0.5,{text}\n", **{option: "x"})


@pytest.mark.parametrize("nulls", ["1\n2\n3\n", "s\n3\nNA\n1\n2\n", "s,truth\n1,0\n9,1\n2,0\n3,0\n"])
def test_scores_become_p_values_by_the_calibration_nulls(tmp_path, nulls):
    options = {
        "score_column": "s",
        "calibration": write(tmp_path, nulls, "nulls.csv"),
        "label_column": "truth",
    }
    content = "s,truth\n5,1\n2,0\nNA,0\n-1,0\n"
    np.testing.assert_array_equal(read(tmp_path, content, **options)[0].p, [0.25, 0.75, np.nan, 1])
    lower, _ = read(tmp_path, content, score_tail="lower", **options)
    np.testing.assert_array_equal(lower.p, [1, 0.75, np.nan, 0.25])

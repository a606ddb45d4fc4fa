import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from streamproc.chain import documents
from streamproc.errors import StreamprocError
from streamproc.model.matrices import read_matrix
from streamproc.text import decode, defuse, parse_number, printable, read_table

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture
def table(tmp_path):
    def read(text):
        path = tmp_path / "table.csv"
        path.write_text(text, encoding="utf-8")
        return read_table(path, ["pfa", "threshold"])

    return read


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_gives_the_same_text(encoding, line_end):
    text = "# Côte, 5° – µs\npfa = 1e-4\n"
    assert decode(text.replace("\n", line_end).encode(encoding), "a.toml") == text


def test_a_stray_byte_does_not_spoil_the_rest():
    assert decode("Côte d’été".encode() + b"\xff", "a.toml") == "Côte d’été\ufffd"


@pytest.mark.parametrize("data", [b"\x89HDF\0\0\0\0\1\2", "pfa".encode("utf-16")[:-1]])
def test_what_is_not_text_is_refused_by_name(data):
    with pytest.raises(StreamprocError, match=r"a\.toml"):
        decode(data, "a.toml")


@pytest.mark.parametrize("separator", ",;\t")
def test_the_header_is_found_below_titles(table, separator):
    text = 'sep=|\nThresholds, by pfa\n# "site\n PFA | Threshold |\n\n1e-3|4\n||\n# "x\n1e-4| "5"\n'
    assert table(text.replace("|", separator)) == [
        (6, {"pfa": "1e-3", "threshold": "4"}),
        (9, {"pfa": "1e-4", "threshold": "5"}),
    ]


def test_a_name_that_begins_with_a_hash_is_not_a_comment(table):
    assert table("site,pfa,threshold\n#17,1,2\n")[0][1]["site"] == "#17"


def test_a_column_vouches_for_its_own_decimal_commas(table):
    rows = table("pfa;threshold;n\n0,1;2,5;1,000\n0,01;12,345;2,000\n")
    assert parse_number(rows[1][1]["threshold"], "") == 12.345
    assert rows[1][1]["n"] == "2,000"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pfa,level\n1,2\n", "no column named threshold"),
        ("", "no column named pfa, threshold"),
        ("pfa,threshold\n0,1,2,5\n", "line 2: 4 cells under 2"),
        ("pfa,threshold,PFA\n", "two columns are named 'pfa'"),
        ('pfa,threshold\n1,"2\n3,4\n', "never closed"),
        ("pfa,threshold\n" + "1,2\n" * (2 << 20), "limit of 8 MiB"),
        ("title\n" * 1001 + "pfa,threshold\n", "at most 1,000 others"),
        (",".join(map(str, ["pfa", "threshold", *range(255)])), "257 columns .* limit of 256"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_table_names_the_cause(table, text, message):
    with pytest.raises(StreamprocError, match=message):
        table(text)


@pytest.mark.parametrize(
    ("text", "number"),
    [
        (" 0,125 ", 0.125),
        ("1,5E-04", 1.5e-4),
        ("−2.5e+000", -2.5),
        ("1.234", 1.234),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\xa0234,5", 1234.5),
        ("1,000,000", 1e6),
    ],
)
def test_numbers_as_people_write_them(text, number):
    assert parse_number(text, "here") == number


@pytest.mark.parametrize("text", ["1,234", "", "high", "nan", "1e999", "1,2,3", "1_0", "1,234,5"])
def test_a_doubtful_number_is_refused(text):
    with pytest.raises(StreamprocError, match=r"^line 3: "):
        parse_number(text, "line 3")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_floats_survive_a_decimal_comma(number):
    assert parse_number(f"{number:.17e}".replace(".", ","), "") == number


@pytest.mark.parametrize("text", ["=1+1", "+1", "-A1", "@SUM(A1)", "\t=1", "  =1"])
def test_formulas_are_defused(text):
    assert defuse(text) == f"'{text}"


def test_ordinary_text_is_left_alone():
    assert defuse("b-rao-i") == "b-rao-i"
    assert printable("海 #17\x1b[2J\n") == "海 #17\\x1b[2J\\n"


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("a = " + "[" * 5000 + "]" * 5000, "line 1: brackets are nested past the limit of 32"),
        ("a = " + "{a = " * 5000 + "1" + "}" * 5000, "nested past the limit of 32"),
        ("\n\na = " + "9" * 5000, "line 3: a number or key is past the limit of 200"),
        ("a = 0x" + "f" * 5000, "limit of 200"),
        ("a." * 50_000 + "a = 1", "32 dotted parts"),
        ("[" + '"a" . ' * 50_000 + "a]", "32 dotted parts"),
        ("a = " + ("{" + "a." * 30 + "a = ") * 30 + "1" + "}" * 30, "limit of 32 levels"),
        ("a = [" + "1, " * 400_000 + "]", "limit of 1 MiB"),
        ('version = "1"', "the text '1'.* without quotes"),
        ("version = 2", "of version 2; this release reads 1"),
    ],
    ids=lambda value: value[:20],
)
def test_a_config_past_a_limit_names_it(tmp_path, toml, message):
    (tmp_path / "a.toml").write_text(toml)
    with pytest.raises(StreamprocError, match=message):
        documents.load(tmp_path / "a.toml")


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_strings_and_comments_count_towards_no_limit(tmp_path, quote):
    wild = "[{." * 100 + "9" * 300
    (tmp_path / "a.toml").write_text(f"# {wild}\na = {quote}{wild}{quote}\nb = {[0.5] * 99}")
    assert documents.load(tmp_path / "a.toml").tables == {"a": wild, "b": [0.5] * 99}


@pytest.mark.parametrize(
    "assignment",
    ["a=" + "[" * 5000, "a=" + "9" * 5000, "a." * 5000 + "a=1"],
    ids=["nested", "long", "dotted"],
)
def test_the_limits_hold_for_overrides(assignment):
    with pytest.raises(StreamprocError, match="past the limit"):
        documents.load({}, documents.parse_assignments([assignment]))


def test_a_matrix_past_the_limit_is_refused_in_every_format(tmp_path):
    zeros = np.zeros((600, 600), np.int8)
    np.save(tmp_path / "a.npy", zeros)
    np.savetxt(tmp_path / "a.txt", zeros, "%d")
    scipy.io.savemat(tmp_path / "a.mat", {"a": zeros}, do_compression=True)
    for path in tmp_path.iterdir():
        with pytest.raises(StreamprocError, match="360,000 values is past the limit"):
            read_matrix(path)

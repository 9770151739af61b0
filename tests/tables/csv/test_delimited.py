import csv
import io
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_samples import CHANGED, CHANGES, CLEAN, WANTED, changes, csv_text, saved, values

from editcheck.base.errors import DataError
from editcheck.tables import ReadOptions, Wanted, open_table
from editcheck.tables.csv import delimited, records

TEXT = csv_text()
EUROPEAN = csv_text(";").replace("1234.5", "1.234,5").replace("1250000", "1.250.000").replace("10.2", "10,2")
FORMS = {
    "clean": TEXT,
    "utf-8 mark": TEXT.encode("utf-8-sig"),
    "utf-16": csv_text("\t").encode("utf-16"),
    "utf-16 big, unmarked": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "cp1252": TEXT.encode("cp1252"),
    "cp850": TEXT.encode("cp850"),
    "mac": TEXT.replace("\n", "\r").encode("mac_roman"),
    "decomposed": unicodedata.normalize("NFD", TEXT),
    "semicolon": csv_text(";"),
    "tab": csv_text("\t"),
    "pipe": csv_text("|"),
    "sep line": "sep=:\r\n" + csv_text(":"),
    "decimal comma": EUROPEAN,
    "quoted thousands": TEXT.replace("1234.5", '"1,234.5"').replace("1250000", '"1,250,000"'),
    "spaced thousands": EUROPEAN.replace("1.234", "1\xa0234").replace("1.250.000", "1 250 000"),
    "swiss thousands": csv_text(";").replace("1250000", "1'250'000").replace("-20", "−20"),
    "titles": 'Survey "2024", wave 1\n\nincome,,,\n' + TEXT,
    "empty rows": "\n" + TEXT.replace("fine\n", 'fine\n\n,,,,,\n \n"",""\n') + ",,,\n\x1a",
    "trailing columns": TEXT.replace("\n", ",,\n"),
    "trailing delimiter in rows": TEXT.replace("fine", "fine,,"),
    "short row": TEXT.replace(",fine", ""),
    "crlf": TEXT.replace("\n", "\r\n"),
    "no last line end": TEXT.rstrip("\n"),
    "other case and spaces": TEXT.replace("région,branch,age", " RÉGION ,Branch\xa0,AGE").replace(
        "Zü", " zü"
    ),
    "spaces after commas": TEXT.replace(",", ", "),
    "dropped zeros": TEXT.replace(",01,", ",1,"),
    "not available": TEXT.replace("01,,", "01,#N/A,"),
    "stray quote": TEXT.replace("fine", '5" nail'),
    "quotes round a word": TEXT.replace("fine", '"Big" Joe'),
    "line break in a cell": TEXT.replace("fine", '"one\r\n\r\n""two"",3"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_and_writes_as_the_clean_file(tmp_path, form):
    path, out = saved(tmp_path, FORMS[form]), tmp_path / "out.csv"
    assert values(path) == CLEAN
    assert open_table(path).read()["id"].str.strip().tolist()[::2] == ["000123", "12345678901234567890"]
    table = open_table(path, WANTED)
    table.write(out, changes())
    assert out.read_bytes() == path.read_bytes()
    table.write(out, CHANGES)
    assert values(out) == CHANGED


def test_new_values_take_the_dialect_and_nothing_else_moves(tmp_path):
    before = 'sep=;\r\nTitle\r\n"id";"k";x;y\r\n007;"é";1.000,50;NA\r\n;;;\r\n008;NA; 2 ;3\r\n009;"a"'
    after = 'sep=;\r\nTitle\r\n"id";"k";x;y\r\n007;"é";1.000,50;2,5\r\n;;;\r\n008;"é"; 2 ;NA\r\n009;"a";1;2'
    wanted = [Wanted("k", False, ("é", "a")), Wanted("x", True), Wanted("y", True)]
    table = open_table(saved(tmp_path, before.encode("cp1252")), wanted)
    new = changes((1, "y", "2.5"), (2, "y", ""), (2, "k", "é"), (3, "y", "2"), (3, "x", "1"))
    table.write(tmp_path / "out.csv", new)
    assert (tmp_path / "out.csv").read_bytes() == after.encode("cp1252")


NUMBERS = [Wanted("x", True), Wanted("y", True)]


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("x;y\n1,234;2\n7;0,5\n", {}, 1.234),
        ("x;y\n1,234;2\n7;0.5\n", {}, 1234),
        ("x;y\n1.234;2\n7,25;1\n", {}, 1234),
        ("x;y\n1.234;2\n1.000.000;1\n", {}, 1234),
        ("x;y;weight\n1.234;2;0,25\n", {}, 1234),
        ("x,y\n1.234,2\n", {}, 1.234),
        ('x,y\n1.234,"2,5"\n"7,5","0,25"\n', {}, 1234),
        ("x;y\n(1.234,5);2\n", {}, -1234.5),
        ("x;y\n20,5-;2\n", {}, -20.5),
        ("x;y\n(see note);2\n", {}, "(see note)"),
        ("x,y\n１２．５,2\n", {}, 12.5),
        ("x;y\n1,234;2\n", {"decimal": "comma"}, 1.234),
        ("x;y\n1,234;2\n", {"decimal": "."}, 1234),
        ("x;y\n1,5E+03;2\n", {}, 1500),
        ('x,y\n"12,34,567",2\n', {}, 1234567),
        ("x;y\n1,2,3;2,5\n", {}, "1,2,3"),
        ("x;y\n-99,0;2,5\n", {"na": ("-99",)}, None),
        ("x;y\n n.v.t. ;2\n", {"na": ("n.v.t.",)}, None),
    ],
)
def test_the_file_or_an_option_settles_a_number(tmp_path, text, options, first):
    assert values(saved(tmp_path, text), NUMBERS, **options)[0][0] == first


def test_evidence_far_down_the_file_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 64)
    assert values(saved(tmp_path, "x;y\n1.234;1\n" + "1;1\n" * 99 + "0,5;1\n"), NUMBERS)[0][0] == 1234


def test_a_new_number_is_never_ambiguous(tmp_path):
    open_table(saved(tmp_path, "x;y\n1;2\n"), NUMBERS).write(tmp_path / "o.csv", changes((1, "x", "1.125")))
    assert values(tmp_path / "o.csv", NUMBERS) == [[1.125, 2]]


def test_a_row_that_loses_its_last_value_stays_a_row(tmp_path):
    open_table(saved(tmp_path, "x,y\n1,\n2,\n"), NUMBERS).write(tmp_path / "o.csv", changes((1, "x", "")))
    assert values(tmp_path / "o.csv", NUMBERS) == [[None, None], [2, None]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x;y\n7;1\n1,234;2\n", {}, "row 2, column 'x': '1,234' is ambiguous.*--decimal point if it is 1234"),
        ('x,y\n"1,234",2\n', {}, "ambiguous"),
        ("x;y\n1.234;2\n", {}, "ambiguous"),
        ('x,y\n1.234,"2,5"\n', {}, "ambiguous"),
        ("x;y\n1.234;2\n1,5;2\n2.5;2\n", {}, "ambiguous"),
        ("x,y\r\n1,2\r\n\r\n1,5,2\r\n", {}, "line 4 has 3 cells"),
        ('x,y\n1,2\n"3,4\n5,6\n', {}, "line 3: a quote is opened"),
        ('x,y,z\n1,2,"a\n3,4,"b\n', {}, "line 2: a quote opens a cell"),
        ("x,y,z\n1,2,3\n7\n", {}, "line 3 has one cell"),
        ("x,y\n1,2\nx,y\n3,4\n", {}, "row 2 of the data repeats the header"),
        ("x,yy\n1,2\n", {}, r"no column 'y' \(nearest: 'yy'\)"),
        ("a b\n1 2\n", {}, "--delimiter"),
        ("x,y,y\n1,2,3\n", {}, "more than once"),
        ("X,y, X\n1,2,3\n", {}, "more than once"),
        ("\n \n", {}, "is empty"),
        ("x,y\n1,2\n", {"header_row": 9}, "is empty from line 9"),
        ("x,y\n1,2\n", {"encoding": "rot13"}, "not known"),
        ("x,y\n1,2\n", {"delimiter": "ab"}, "--delimiter must"),
        ("x,y\n1,2\n", {"decimal": ";"}, "--decimal must"),
        ("x,y\n1,2\n", {"sheet": "a"}, "not a workbook"),
        ("x,y,z\n1,2,éé\n".encode() + b"1,2,\xe9\n", {}, "line 3: this is not utf-8"),
        (b"PK\x03\x04\0\0", {}, "looks like .xlsx"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, options, message):
    with pytest.raises(DataError, match=message):
        values(saved(tmp_path, content), NUMBERS, **options)


def test_an_endless_row_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "RECORD_BYTES", 100)
    with pytest.raises(DataError, match="quote left open"):
        values(saved(tmp_path, 'x,y\n"' + "1,2\n" * 99), NUMBERS)


def test_a_short_row_is_reported(tmp_path, caplog):
    assert values(saved(tmp_path, "x,y\n1,2\n3"), NUMBERS) == [[1, 2], [3, None]]
    assert "line 3 has 1 cell," in caplog.text


def test_options_and_exact_names_come_first(tmp_path):
    path = saved(tmp_path, "x y\n\nX x y\n1 2 3\n")
    assert values(path, [*NUMBERS, Wanted("z", True, required=False)], header_row=3, delimiter="space") == [
        [2, 3]
    ]


@pytest.mark.parametrize(("page", "word"), [("cp1250", "łódź"), ("cp1251", "город"), ("cp932", "東京")])
def test_the_rules_words_tell_the_code_page(tmp_path, page, word):
    assert values(saved(tmp_path, f"k\n{word}\n".encode(page)), [Wanted("k", False, (word,))]) == [[word]]


def test_a_letter_that_the_encoding_lacks_is_refused(tmp_path):
    table = open_table(saved(tmp_path, "k\né\n".encode("cp1252")), [Wanted("k", False, ("é", "ж"))])
    with pytest.raises(DataError, match="lacks the 'ж'"):
        table.write(tmp_path / "out.csv", changes((1, "k", "ж")))


def test_an_input_that_changes_during_the_run_is_not_written(tmp_path):
    table = open_table(saved(tmp_path, "x,y\n1,2\n"), NUMBERS)
    saved(tmp_path, "x,y\n0,0\n1,2\n")
    with pytest.raises(DataError, match="was changed"):
        table.write(tmp_path / "out.csv", changes((1, "x", "5")))


def test_a_header_alone_gives_an_empty_frame(tmp_path):
    frame = open_table(saved(tmp_path, "x,y"), NUMBERS).read()
    assert frame.shape == (0, 2)


CELL = st.text('a1é ,;"\r\n', max_size=4)


@settings(max_examples=150)
@given(
    rows=st.lists(st.lists(CELL, min_size=3, max_size=3), max_size=12),
    delimiter=st.sampled_from(",;"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    block=st.integers(1, 60),
    size=st.integers(1, 5),
    edits=st.dictionaries(
        st.tuples(st.integers(0, 11), st.integers(0, 2)), CELL.map(lambda cell: "n" + cell)
    ),
)
def test_chunks_and_changes_agree_with_the_csv_module(
    tmp_path_factory, rows, delimiter, quoting, encoding, block, size, edits
):
    text, folder = io.StringIO(), tmp_path_factory.mktemp("csv")
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([list("xyz"), *rows])
    expected = [row for row in rows if "".join(row).strip(" ")]
    edits = {cell: new for cell, new in edits.items() if cell[0] < len(expected)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "BLOCK_BYTES", block)
        path = saved(folder, text.getvalue().encode(encoding))
        table = open_table(path, [Wanted(name, False) for name in "xyz"], ReadOptions())
        frames = list(table.chunks(size))
        table.write(folder / "out.csv", changes(*((r + 1, "xyz"[c], new) for (r, c), new in edits.items())))
    assert [row for frame in frames for row in frame.to_numpy().tolist()] == expected
    assert [at for frame in frames for at in frame.index] == list(range(len(expected)))
    assert all(len(frame) == size for frame in frames[:-1])
    for (row, column), new in edits.items():
        expected[row][column] = new
    with (folder / "out.csv").open(encoding=encoding, newline="") as file:
        assert list(csv.reader(file, delimiter=delimiter))[1:] == rows

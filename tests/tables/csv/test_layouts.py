"""Text that is compressed, lined up with spaces, of fixed width, or has an unusual header."""

import bz2
import gzip
import lzma
import zipfile

import pytest
from table_samples import changes, parts, saved, values, workbook

from editcheck.base.errors import DataError
from editcheck.cli.parameters import read_options, request_for
from editcheck.tables import Outputs, ReadOptions, Wanted, limits, open_table

WANTED = [Wanted("age", True), Wanted("pay", True)]
TEXT = b"age;pay\r\n21;1001,5\r\n22;7\r\n"


@pytest.mark.parametrize(("ending", "codec"), [(".csv.gz", gzip), (".csv.bz2", bz2), (".TXT.XZ", lzma)])
def test_compressed_text_comes_back_compressed(tmp_path, ending, codec):
    table = open_table(saved(tmp_path, codec.compress(TEXT), f"data{ending}"), WANTED)
    assert table.default_ending == ending
    with Outputs() as outputs:
        for name in ("one", "two"):
            table.write(outputs.stage(tmp_path / f"{name}{ending}"), changes((2, "pay", "0.5")))
    written = (tmp_path / f"one{ending}").read_bytes()
    assert codec.decompress(written) == TEXT.replace(b";7", b";0,5")
    assert written == (tmp_path / f"two{ending}").read_bytes()


def zipped(folder, *names):
    with zipfile.ZipFile(folder / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, TEXT)
    return folder / "data.zip"


def test_a_zip_with_one_file_is_read_and_written(tmp_path):
    with Outputs() as outputs:
        table = open_table(zipped(tmp_path, "wave/d.csv", "__MACOSX/._d.csv"), WANTED)
        table.write(outputs.stage(tmp_path / "out.zip"), changes((1, "age", "30")))
        open_table(saved(tmp_path, TEXT), WANTED).write(outputs.stage(tmp_path / "new.zip"), changes())
    assert parts(tmp_path / "out.zip") == {"wave/d.csv": TEXT.replace(b"21", b"30")}
    assert parts(tmp_path / "new.zip") == {"new.csv": TEXT}


def test_archives_that_cannot_be_read_are_refused_by_name(tmp_path, monkeypatch):
    for names, message in [(("a.csv", "b.csv"), "holds 2 files"), (("a.xlsx",), "Unpack it first")]:
        with pytest.raises(DataError, match=message):
            open_table(zipped(tmp_path, *names))
    for content in (gzip.compress(TEXT)[:-12], TEXT):
        with pytest.raises(DataError, match=r"d\.csv\.gz cannot be unpacked"):
            open_table(saved(tmp_path, content, "d.csv.gz"))
    with pytest.raises(DataError, match="only text files"):
        open_table(saved(tmp_path, b"", "d.dta.gz"))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="times its size"):
        open_table(saved(tmp_path, gzip.compress(b"1\n" * 99_999), "d.csv.gz"))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (
            "id    age   pay\n1     21    1001\n2     22    7\n",
            "id    age   pay\n1     105   1001\n2     22    50\n",
        ),
        (
            " id   age   pay\n  1    21  1001\n  2    22     7\n",
            " id   age   pay\n  1   105  1001\n  2    22    50\n",
        ),
        ("town      age  pay\nNew York  21   1001\nRome      22   7\n", None),
        ("age pay\n21 1001\n22 7\n", "age pay\n105 1001\n22 50\n"),
        ("age  pay\n 21 1001\n22      7\n", "age  pay\n 105 1001\n22      50\n"),
        ('"age"\t"pay"\n"1"\t21\t1001\n"5"\t22\t7\n', '"age"\t"pay"\n"1"\t105\t1001\n"5"\t22\t50\n'),
        ('"age" "pay"\n"a b" 21 1001\n"c" 22 7\n', '"age" "pay"\n"a b" 105 1001\n"c" 22 50\n'),
        ("age pay\n1 21 1001\n2 22 7\n", None),
        ("  age  pay\n1  21 1001\n2  22    7\n", "  age  pay\n1  105 1001\n2  22   50\n"),
        ("age  pay\n---  ----\n21   1001\n22   7\n", None),
    ],
)
def test_spaces_and_row_names_need_no_option(tmp_path, before, after):
    path, out = saved(tmp_path, before, "data.txt"), tmp_path / "out.txt"
    assert values(path, WANTED) == [[21, 1001], [22, 7]]
    assert open_table(path).read()[["age", "pay"]].to_numpy().tolist() == [["21", "1001"], ["22", "7"]]
    open_table(path, WANTED).write(out, changes((1, "age", "105"), (2, "pay", "50")))
    assert values(out, WANTED) == [[105, 1001], [22, 50]]
    assert after in (None, out.read_text())


def test_decimal_commas_between_spaces_are_no_delimiter(tmp_path):
    path = saved(tmp_path, "id  age  pay\n1   21   5,5\n2   22   6,25\n", "data.txt")
    assert values(path, WANTED) == [[21, 5.5], [22, 6.25]]
    assert open_table(path).columns == ("id", "age", "pay")


def test_a_blank_in_lined_up_columns_does_not_shift_the_others(tmp_path):
    path = saved(tmp_path, "id  age  pay\n1   21   1001\n2        7\n3   23\n", "data.txt")
    assert values(path, WANTED) == [[21, 1001], [None, 7], [23, None]]
    open_table(path, WANTED).write(
        tmp_path / "o.txt", changes((1, "age", ""), (2, "age", "5"), (3, "pay", "9"))
    )
    assert (tmp_path / "o.txt").read_text() == "id  age  pay\n1   NA   1001\n2   5    7\n3   23   9\n"


@pytest.mark.parametrize(
    "content", ["age,pay\n1,1000,5\n2,2000,5\n", "id\tage\tpay\n1\t21\t5\tx\n2\t22\t7\ty\n"]
)
def test_a_surplus_cell_is_not_taken_for_a_row_name_unasked(tmp_path, content):
    with pytest.raises(DataError, match="--row-names"):
        values(saved(tmp_path, content), WANTED)
    assert len(values(saved(tmp_path, content), WANTED, row_names=True)) == 2


FIXED = '0001 21é001010\r\n0002 22"001020\r\n0003\r\n'
LAYOUT = "id 1-4, age 5-7, sex 8, pay 9-14"


def test_fixed_width_is_read_by_a_layout_and_written_back(tmp_path):
    path = saved(tmp_path, FIXED.encode("cp1252"), "data.dat")
    layout = saved(tmp_path, LAYOUT.replace(", ", "\n"), "layout.txt")
    options = read_options(request_for("init", {"layout": str(layout)}))
    table = open_table(path, WANTED, options)
    assert values(path, WANTED, layout=LAYOUT) == [[21, 1010], [22, 1020], [None, None]]
    table.write(tmp_path / "out.dat", changes((1, "age", "5"), (2, "pay", "-2.5"), (3, "pay", "7")))
    written = (tmp_path / "out.dat").read_bytes().decode("cp1252")
    assert written == '0001  5é001010\r\n0002 22"-002.5\r\n0003    000007\r\n'
    with pytest.raises(DataError, match="line 1 has no room for the new value 1000"):
        table.write(tmp_path / "out.dat", changes((1, "age", "1000")))
    table.write(tmp_path / "out.csv", changes((1, "age", "1000")))
    assert values(tmp_path / "out.csv", WANTED)[0] == [1000, 1010]
    with pytest.raises(DataError, match="--layout"):
        values(path, WANTED)


@pytest.mark.parametrize("layout", ["age 1-4, pay 4-6", "age", "age 5-2", "age 1-4 pay 5-6", "age 1, age 2"])
def test_a_wrong_layout_is_refused(tmp_path, layout):
    with pytest.raises(DataError, match="--layout"):
        open_table(saved(tmp_path, FIXED, "data.dat"), WANTED, ReadOptions(layout=layout))


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("upper", "lower", "names"),
    [
        ("id,Income,,,", ",a,b,c,d", ["id", "a", "b", "c", "d"]),
        ("id,age,sex,Income,", ",,,a,b", ["id", "age", "sex", "a", "b"]),
        ("id,Pay,,Cost,", ",2023,2024,2023,2024", ["id", "Pay 2023", "Pay 2024", "Cost 2023", "Cost 2024"]),
    ],
)
def test_a_header_of_two_rows_is_joined(tmp_path, kind, upper, lower, names):
    rows = [upper.split(","), lower.split(","), list("12345"), list("23456")]
    path = saved(tmp_path, "\n".join(map(",".join, rows))) if kind == "csv" else workbook(tmp_path, data=rows)
    assert list(open_table(path).columns) == names
    assert values(path, [Wanted(name, True) for name in names]) == [[1, 2, 3, 4, 5], [2, 3, 4, 5, 6]]
    assert values(path, [Wanted(names[-1], True), Wanted("id", False)]) == [[5, 1], [6, 2]]

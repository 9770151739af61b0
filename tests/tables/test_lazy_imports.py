"""Each use of the package loads only the code that it needs, so that commands start quickly."""

import subprocess
import sys


def modules_after(code, *arguments):
    script = f"import sys, pathlib\n{code}\nprint(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
    )
    return set(done.stdout.split())


def test_writing_text_does_not_load_pandas(tmp_path):
    code = "from editcheck.tables import write_text\nwrite_text(pathlib.Path(sys.argv[1]), 'a')"
    assert modules_after(code, tmp_path / "a.txt").isdisjoint({"pandas", "pyarrow", "numpy"})


def test_reading_a_csv_loads_no_other_format(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("a,b\n1,2\n")
    code = "from editcheck.tables import *\nopen_table(pathlib.Path(sys.argv[1])).read()"
    loaded = modules_after(code, path)
    assert "editcheck.tables.csv.delimited" in loaded
    assert loaded.isdisjoint(f"editcheck.tables.{name}" for name in ("excel", "parquet", "stats"))

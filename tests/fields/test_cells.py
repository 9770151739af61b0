import numpy as np
import pandas as pd

import editcheck
from editcheck.fields.cells import read_column


def test_a_long_column_of_different_amounts_is_read_like_a_short_one():
    field = editcheck.parse_rules("field x: real 0.. optional missing {-9} also {999}").fields["x"]
    odd = [None, "", " 7 ", "n/a", "ten", "-9", "-1", "999", "12345678901234567891"]
    short = read_column(field, pd.Series(odd, dtype="string[pyarrow]"))
    cells = pd.Series([*map(str, range(1000, 4000)), *odd], dtype="string[pyarrow]")
    end = read_column(field, cells).take(np.arange(3000, len(cells)))
    assert end.values.tolist() == short.values.tolist()
    assert (end.state.tolist(), end.exact) == (short.state.tolist(), short.exact)

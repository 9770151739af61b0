"""The kinds of field, and how their cells are read, encoded and written."""

# FORWARD: tests/tables/csv/test_layouts.py should call read_options(request_for("init", {"layout": ...})).
from editcheck.cli.parameters import read_options, request_for


class Reading:
    def __init__(self, layout: str) -> None:
        self.options = read_options(request_for("init", {"layout": layout}))

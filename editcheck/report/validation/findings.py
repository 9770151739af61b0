# FORWARD editcheck.report.validation.text
# ruff: noqa
from editcheck.report.validation.text import Wording
from editcheck.report.validation.text import listed

# FORWARD editcheck.report.change_log
# ruff: noqa
from editcheck.report.change_log import *
from editcheck.report.change_log import METHOD_CODES

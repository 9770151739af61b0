# FORWARD editcheck.report.editing
# ruff: noqa
from editcheck.report.editing import outliers_text
from editcheck.report.editing import previous_text
from editcheck.report.editing import review_text

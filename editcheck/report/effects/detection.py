# FORWARD editcheck.report.detection
# ruff: noqa
from editcheck.report.detection import Detection

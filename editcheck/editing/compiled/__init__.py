"""Feasibility: which values the rules still allow in the fields that may change.

The compiled kernels work in floats, and say so when floats cannot decide. Exact arithmetic then takes
the record over.
"""

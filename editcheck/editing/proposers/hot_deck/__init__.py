"""The nearest-neighbour hot deck, in which records that pass the rules are the donors.

It serves `--method donor`, `--max-donor-uses`, `--match` with weights or fields, and very small files.
"""

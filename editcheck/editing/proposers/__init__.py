"""The proposers, which suggest values for the cells to impute. The adjuster decides what the rules allow.

Each is a subclass of `proposer.Proposer`, and `imputer.Imputer` lists them in their order.
"""

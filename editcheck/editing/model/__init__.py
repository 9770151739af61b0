"""Fitting a model on a file, and applying it to records.

`first_pass` finds the records that need work and draws samples, `fitting.fit` learns from those, and
`model.Model.apply` runs the steps that `editor` puts in order.
"""

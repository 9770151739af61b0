"""Reads the user's lists of single cells, outlier flags and filled-in worklists, into `Directions.actions`.

`lines` reads such a list, `matching` makes sure that it was made for these data, and `flags` and `decisions`
turn its lines into actions.
"""

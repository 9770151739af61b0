"""The compiled inner loops of locating and imputing.

They work in floats, and say so when floats cannot tell; exact arithmetic then takes the record over.
Whatever they propose is checked again before it is reported.
"""

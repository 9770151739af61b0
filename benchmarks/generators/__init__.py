"""Seeded rule sets and data, one kind a module.

A seed's output depends on the order of the random draws: to reorder them is to change the workload.
"""

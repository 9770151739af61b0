"""Imputation: values are proposed for the fields to change, and then adjusted to pass the rules."""

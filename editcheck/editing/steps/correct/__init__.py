"""Corrections of systematic errors, which are made before errors are located."""

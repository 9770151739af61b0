"""Editing on files of any size: in chunks, on one machine or a cluster, and resumable."""

"""The editing steps put in order, and their results turned into listings."""

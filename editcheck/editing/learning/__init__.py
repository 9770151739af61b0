"""Statistical models of correct records and of the errors in them, learnt from the data."""

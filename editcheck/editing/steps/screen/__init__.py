"""Finding errors that break no rule: outlier detection, and scores for selective editing."""

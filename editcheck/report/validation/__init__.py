"""The results of validating rules, as text and as files."""

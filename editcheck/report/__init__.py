"""Results as terminal text, JSON, workbooks and HTML."""

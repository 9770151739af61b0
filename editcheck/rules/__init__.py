"""Rule text to an immutable `RuleSet`, and back."""

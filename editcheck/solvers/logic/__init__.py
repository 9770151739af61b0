"""Rules as logic: clauses, their binary encoding, and an exact oracle."""

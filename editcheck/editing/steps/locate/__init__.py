"""Error localisation: the least-cost set of fields to change in each failing record (Fellegi and Holt)."""

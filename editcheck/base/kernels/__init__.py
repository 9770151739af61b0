"""Running the inner loops in the interpreter or as machine code, and keeping that code."""

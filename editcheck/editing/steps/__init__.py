"""The editing steps. Each reads the ledger of a batch of records, and adds to it."""

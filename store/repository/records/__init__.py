"""The records of a store: the catalog and the ledger."""

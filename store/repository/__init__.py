"""How a store is kept: Icechunk, its arrays, the catalog, the ledger, snapshots and migrations."""

"""Tell targets of changes of regime, early warnings, and faults in the data or the run.

Start at `delivery.py`. What is due to a target is the difference between the catalog, which says
how things stand, and the ledger, which says what the target has been told.
"""

"""Everything that changes a store: the nightly run, imports and repairs.

Their cluster and schedule are here too. The package is not called `run`, because that is the name
of the public function `jobs.run`.
"""

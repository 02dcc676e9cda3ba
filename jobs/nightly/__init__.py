"""Whatever changes a store: the night, imports and repairs, with their cluster and schedule.

It is not called `run`, which is the public function `jobs.run`.
"""

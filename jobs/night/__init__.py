"""The steps of a night, and the scheduler. Start at `night.py`.

The package is not called `run`, because that is the name of the public function `jobs.run`.
"""

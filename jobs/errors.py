"""Expected failures of a job. Each message is fit to show to a user."""


class UsageError(Exception):
    """The config file or the command line is wrong."""


class ClusterError(Exception):
    """The Dask cluster cannot do the work."""

"""What the estimator raises and warns about."""


class InputError(ValueError):
    """The input cannot give an honest result. The message names the cause."""


class MethodWarning(UserWarning):
    """A result was computed, but outside the conditions under which the method holds."""

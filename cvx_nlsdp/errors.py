"""The exceptions and the warning that the package raises about a model."""


class ModelError(ValueError):
    """The problem cannot be solved as written. The message names the cause and the fix."""


class ModelWarning(UserWarning):
    """The problem can be solved as written, but probably does not say what was meant."""


class OutOfTime(Exception):
    """The time limit passed while the problem was being compiled, or an answer verified."""

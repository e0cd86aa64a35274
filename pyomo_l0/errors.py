"""The one exception that users need to know, and those that end a method without ending the solve."""

from numpy.linalg import LinAlgError


class ModelError(ValueError):
    """A model, argument or file that cannot be taken. The message names the cause."""


class NumericalFailure(ArithmeticError):
    """A library has failed on the numbers that it was given."""


# Any other exception is a bug, and must reach the user.
NUMERICAL_FAILURES = (ArithmeticError, LinAlgError, MemoryError)

"""The one exception that users need to know."""


class ModelError(ValueError):
    """A model, argument or file that cannot be taken. The message names the cause."""


# What NumPy, SciPy and the solvers raise on numbers beyond their range. A ModelError must be let through first.
NUMERICAL_FAILURES = (ArithmeticError, ValueError, RuntimeError, MemoryError)

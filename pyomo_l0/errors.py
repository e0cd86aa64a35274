"""The one exception that users need to know."""


class ModelError(ValueError):
    """A model, argument or file that cannot be taken. The message names the cause."""

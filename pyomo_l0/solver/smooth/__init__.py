"""Our own methods for one smooth problem."""

"""The checks of a point. They share no derivatives with the solver."""

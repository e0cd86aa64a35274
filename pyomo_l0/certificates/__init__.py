"""What is proven about a point, computed apart from the solver."""

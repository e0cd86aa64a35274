"""Lower bounds on the optimum: relaxations and the tree, on arrays. Start with relaxation.py."""

"""Solvers for smooth problems, and the engines that run them on the penalised problem."""

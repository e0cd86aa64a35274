"""The exact penalty method of Kanzow and Weiss, on arrays. Start with algorithm.py."""

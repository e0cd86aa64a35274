"""Models with integer variables or logic: their binaries and switches, and the problems that are made of them."""

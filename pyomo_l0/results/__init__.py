"""What the user gets back, and its text, HTML, plots and files."""

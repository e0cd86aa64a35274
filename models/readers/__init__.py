"""The data of the example models: readers for the files of users, and generators for runs without a file."""

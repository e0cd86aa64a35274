"""What users put into a model, and how a model is read as a sparse problem."""

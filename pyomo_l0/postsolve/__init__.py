"""From the solver's points back to the user's model: the polish, the assessment and the result."""

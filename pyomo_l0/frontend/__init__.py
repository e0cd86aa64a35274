"""From a Pyomo model to arrays: reading, logic, switches, scaling and the forms."""

"""From Pyomo expressions to arrays, once per solve."""

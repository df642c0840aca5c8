"""The solvers: closed forms and the simplex, the multilevel method, and what builds on it."""

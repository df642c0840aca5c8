"""The true distance to a proven tolerance: a plan from above, a Lipschitz potential from below."""

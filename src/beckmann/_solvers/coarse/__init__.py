"""The number alone, from the first coarse level that settles it."""

"""The discretisation, written against the array API: stencils, operators and grid transfers."""

"""Numerical tools, with no statistics in them.

- `types`, `pytree` and `checks`: the kinds of value, classes that JAX can trace, and validation on the host.
- `compiled`: running a function over a batch, and keeping its compiled code.
- `newton`, `roots` and `implicit`: maxima, roots, and the derivatives of either.
- `linalg`, `selection`, `special` and `random`: versions of JAX's functions, fast for many small problems on a CPU.
- `gamma`: the incomplete gamma function. `quadrature`: integrals.
- `rewriting`: a user's function, with safer powers and logarithms.
- `limits`: thresholds for overflow, underflow and rounding.
"""

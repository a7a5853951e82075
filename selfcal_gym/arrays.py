"""For code that runs on NumPy and on JAX alike. Neither library has a type that covers both."""

from typing import Any, TypeAlias

Array: TypeAlias = Any  # `np.ndarray` or `jax.Array`; its `__array_namespace__()` is the library
Matrix: TypeAlias = Any  # dense or sparse, in either library: `matrix @ columns` is all that it must do
PyTree: TypeAlias = Any  # arrays, in any nesting of tuples, lists and dicts

TINY = 1e-300  # a floor under a divisor, so that 0 / 0 is 0

"""A sparse product without SciPy's dispatch, which takes longer than the product itself on a small code."""

import numpy as np
from scipy import sparse

try:  # the routine that `@` ends in, so the sums are the same to the last bit; SciPy does not promise it
    from scipy.sparse._sparsetools import csr_matvec
except ImportError:
    csr_matvec = None


class Product:
    """`matrix @ columns`, in single precision."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        # 32-bit entries and indices halve what a product reads.
        parts = (
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data.astype(np.float32),
        )
        self._matrix = sparse.csr_array(parts[::-1], matrix.shape)
        self.shape, self._parts = matrix.shape, (*matrix.shape, *parts)
        self._column, self._result = (matrix.shape[1], 1), (matrix.shape[0], 1)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        if columns.shape != self._column or csr_matvec is None:
            return self._matrix @ columns
        result = np.zeros(self._result, columns.dtype)
        csr_matvec(*self._parts, columns, result)
        return result

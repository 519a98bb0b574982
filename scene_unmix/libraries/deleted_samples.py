"""The marks that libraries put in place of a deleted sample."""

import numpy as np

# The marks, which files often leave undeclared, are -9999 and -1.23e34.
HIGHEST_MARK = -9999.0


def without_deleted(values: np.ndarray) -> np.ndarray:
    """Put NaN for each mark. Give the values as stored, since scaling would hide a mark."""
    return np.where(np.isfinite(values) & (values > HIGHEST_MARK), values, np.nan)

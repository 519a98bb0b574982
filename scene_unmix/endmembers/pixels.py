"""Pixels taken from a scene, with the places that they came from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Pixels:
    """Spectra, ``(n, bands)``, and each one's row and column in the scene."""

    values: NDArray
    rows: NDArray[np.int64]
    cols: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: NDArray | slice) -> "Pixels":
        return Pixels(self.values[chosen], self.rows[chosen], self.cols[chosen])

    @property
    def places(self) -> NDArray[np.int64]:
        """One number for each position, ascending row by row."""
        return (self.rows << 32) | self.cols

    @classmethod
    def join(cls, *parts: "Pixels") -> "Pixels":
        """Concatenate pixels, as float64, keeping only the first at each position."""
        joined = cls(
            np.concatenate([part.values for part in parts], dtype=np.float64),
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.cols for part in parts]),
        )
        return joined[np.sort(np.unique(joined.places, return_index=True)[1])]

"""What every finite dictionary can do, and the dictionary that is a plain array."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..support.checks import Array, as_numbers, require_finite
from ..support.memory import require_memory
from ..support.threads import callers_threads

BLOCK_ENTRIES = 2**21


class Dictionary(ABC):
    """An N×M matrix B that need not be stored.

    A subclass gives `shape`, `norms` and `columns`; the other methods work through blocks of
    columns and are overridden where structure makes them cheaper. "Atoms" are the columns divided
    by `norms`, B̂, which is all that the solvers see.
    """

    shape: tuple[int, int]
    norms: Array | float
    is_real = False

    @abstractmethod
    def columns(self, index: Array) -> Array:
        """B[:, index]."""

    def multiply(self, x: Array) -> Array:
        """Bx."""
        total = np.zeros(self.shape[0], x.dtype if self.is_real else complex)
        for block in self._blocks(np.flatnonzero(x)):
            total += self.columns(block) @ x[block]
        return total

    def adjoint(self, z: Array) -> Array:
        """B*z."""
        blocks = self._blocks(np.arange(self.shape[1]))
        return np.concatenate([z.conj() @ self.columns(block) for block in blocks]).conj()

    @cached_property
    def inverse_norms(self) -> Array:
        """1/‖b_k‖ for every column, and 0 for a zero column."""
        if isinstance(self.norms, float):
            return np.full(self.shape[1], 1 / self.norms)
        return 1 / np.where(self.norms > 0, self.norms, np.inf)

    def atoms(self, index: Array) -> Array:
        """B̂[:, index]."""
        return self.columns(index) * self.inverse_norms[index]

    def synthesize(self, xi: Array) -> Array:
        """B̂ξ."""
        return self.multiply(xi * self.inverse_norms)

    def combine(self, index: Array, xi: Array) -> Array:
        """B̂[:, index]·ξ."""
        spread = np.zeros(self.shape[1], xi.dtype)
        spread[index] = xi
        return self.synthesize(spread)

    def correlate(self, z: Array) -> Array:
        """B̂*z."""
        return self.adjoint(z) * self.inverse_norms

    def gram(self, index: Array) -> Array:
        """The inner products of the chosen atoms."""
        atoms = self.atoms(index)
        return atoms.conj().T @ atoms

    def outer(self, weights: Array, *, conjugate: bool = True) -> Array:
        """B̂ diag(weights) B̂*, or with the plain transpose."""
        total = np.zeros((self.shape[0],) * 2, weights.dtype if self.is_real else complex)
        for block in self._blocks(np.flatnonzero(weights)):
            atoms = self.atoms(block)
            total += (atoms * weights[block]) @ (atoms.conj() if conjugate else atoms).T
        return total

    def _blocks(self, index: Array) -> Iterator[Array]:
        width = max(1, BLOCK_ENTRIES // self.shape[0])
        return (index[start : start + width] for start in range(0, len(index), width))

    def __matmul__(self, x: Any) -> Array:
        x = as_numbers("x", x)
        if x.ndim not in (1, 2) or len(x) != self.shape[1]:
            raise ValueError(f"x has shape {x.shape}, but there are {self.shape[1]} columns")
        return np.apply_along_axis(self.multiply, 0, x)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        rows, cols = self.shape
        require_memory(
            40 * rows * cols, f"storing a {rows}×{cols} dictionary", "use it without np.asarray"
        )
        return np.asarray(self.columns(np.arange(cols)), dtype)

    def __repr__(self) -> str:
        return f"<{type(self).__name__.lower()} dictionary, {self.shape[0]}×{self.shape[1]}>"


class Dense(Dictionary):
    """A stored matrix."""

    def __init__(self, matrix: Array, norms: Array) -> None:
        self.matrix = matrix
        self.shape = matrix.shape
        self.norms = norms
        self.is_real = matrix.dtype.kind != "c"

    def columns(self, index: Array) -> Array:
        return self.matrix[:, index]

    def multiply(self, x: Array) -> Array:
        if 32 * np.count_nonzero(x) < len(x):
            return super().multiply(x)
        return _product(self.matrix, x)

    def adjoint(self, z: Array) -> Array:
        return _product(self.matrix.T, z.conj()).conj()


class Unit(Dictionary):
    """A few stored atoms, as the solvers hold them: every product is one call."""

    norms = 1.0

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.conjugate = matrix, matrix.conj()
        self.shape = matrix.shape
        self.is_real = matrix.dtype.kind != "c"

    def columns(self, index: Array) -> Array:
        return self.matrix.take(index, axis=1)

    atoms = columns

    def synthesize(self, xi: Array) -> Array:
        return self.matrix @ xi

    def correlate(self, z: Array) -> Array:
        return z @ self.conjugate

    def outer(self, weights: Array, *, conjugate: bool = True) -> Array:
        return (self.matrix * weights) @ (self.conjugate if conjugate else self.matrix).T


def _product(matrix: Array, vector: Array) -> Array:
    # NumPy would copy a real matrix to complex.
    split = matrix.dtype.kind != "c" and vector.dtype.kind == "c"
    with callers_threads() if matrix.size > BLOCK_ENTRIES else nullcontext():
        return matrix @ vector.real + 1j * (matrix @ vector.imag) if split else matrix @ vector


def _column_energies(matrix: Array) -> Array:
    """One pass in the order of memory, with no copy."""
    if matrix.flags.f_contiguous:
        return np.vecdot(matrix.T, matrix.T).real
    parts = (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,)
    return np.sum([np.einsum("nk,nk->k", part, part) for part in parts], axis=0)


def as_dictionary(values: Any) -> Dictionary:
    """A checked, read-only view of a user's array."""
    if scipy.sparse.issparse(values):
        raise TypeError("the dictionary is a sparse matrix; pass its .toarray()")
    matrix = as_numbers("the dictionary", values).view()
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(
            f"the dictionary must be a non-empty N×M matrix, but has shape {matrix.shape}"
        )
    matrix.flags.writeable = False
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        norms = np.sqrt(_column_energies(matrix))
    doubtful = ~((norms > 1e-140) & (norms < 1e140))
    if doubtful.any():
        require_finite("the dictionary", matrix)
        norms[doubtful] = np.hypot.reduce(np.abs(matrix[:, doubtful]), axis=0)
    return Dense(matrix, norms)

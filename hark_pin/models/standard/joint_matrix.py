"""The joint chain's matrix: sparse for products, and an ordinary array for anything else."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import sparse

from hark_pin._checks import require_memory
from hark_pin._types import Array


class JointMatrix(NDArrayOperatorsMixin):
    """A column-stochastic matrix held sparse: ``survivors + outer(newborns, deaths)``.

    States are ordered by cash and then by permanent income. Once it is indexed or edited it keeps
    a dense copy, if memory allows, and is that array from then on.
    """

    ndim = 2
    _dense: Array | None = None

    def __init__(self, survivors: sparse.csr_array, newborns: Array, deaths: Array) -> None:
        self.survivors, self.newborns, self.deaths = survivors, newborns, deaths

    @property
    def shape(self) -> tuple[int, int]:
        return self.survivors.shape

    @property
    def T(self) -> Any:
        if self._dense is not None:
            return self._dense.T
        return JointMatrix(self.survivors.T, self.deaths, self.newborns)

    @property
    def is_edited(self) -> bool:
        if self._dense is None:
            return False
        return not all(np.array_equal(self._dense[x], self._build_rows(x)) for x in self._split())

    def dot(self, other: Any) -> Array:
        other = np.asarray(other)
        if self._dense is not None:
            return self._dense @ other
        return self.survivors @ other + np.multiply.outer(self.newborns, self.deaths @ other)

    def sum(self, axis: int | None = None, **options: Any) -> Any:
        if options:
            return self.toarray().sum(axis, **options)
        sums = (self.T if axis in (0, -2) else self).dot(np.ones(len(self)))
        return sums.sum() if axis is None else sums

    def toarray(self) -> Array:
        return self._build() if self._dense is None else self._dense

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        dense = np.asarray(self.toarray(), dtype=dtype)
        return dense.copy() if copy and dense is self._dense else dense

    def __getitem__(self, key: Any) -> Any:
        return self._keep_dense()[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._keep_dense()[key] = value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self._keep_dense(), name)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul and method == "__call__" and not options:
            return _multiply(*inputs)
        if "out" in options:
            options["out"] = tuple(map(_as_editable, options["out"]))
        return getattr(ufunc, method)(*map(_as_array, inputs), **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.dot and len(args) == 2 and not options:
            return _multiply(*args)
        if function in (np.sum, np.shape):
            return self.shape if function is np.shape else self.sum(*args[1:], **options)
        edits = function in (np.fill_diagonal, np.copyto, np.put, np.putmask, np.place)
        return function(*map(_as_editable if edits else _as_array, args), **options)

    def _keep_dense(self) -> Array:
        self._dense = self.toarray()
        return self._dense

    def _build(self) -> Array:
        what = f"A dense {len(self):,} by {len(self):,} matrix"
        require_memory(8.0 * len(self) ** 2, what, "multiply by it with np.dot or @ instead")
        dense = np.empty(self.shape)
        for rows in self._split():
            dense[rows] = self._build_rows(rows)
        return dense

    def _split(self) -> list[slice]:
        """Runs of rows, so short that working on one needs no second copy of the matrix."""
        step = len(self) // 32 + 1
        return [slice(first, first + step) for first in range(0, len(self), step)]

    def _build_rows(self, rows: slice) -> Array:
        return self.survivors[rows].toarray() + np.outer(self.newborns[rows], self.deaths)


def _multiply(left: Any, right: Any) -> Array:
    return left.dot(right) if isinstance(left, JointMatrix) else right.T.dot(np.asarray(left).T).T


def _as_array(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_array(entry) for entry in value]
    return value.toarray() if isinstance(value, JointMatrix) else value


def _as_editable(value: Any) -> Any:
    return value._keep_dense() if isinstance(value, JointMatrix) else value

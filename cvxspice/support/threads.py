"""One BLAS thread for the length of a solve.

NumPy and SciPy each bring a pool of threads that spin between calls. On the small matrices of a
Newton step the two pools fight over the cores, and a solve can take ten times as long.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_saved: list[list[int]] = []  # the thread counts that each running solve found


@cache
def _pools() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set(counts: list[int]) -> None:
    for pool, count in zip(_pools(), counts, strict=True):
        pool.set_num_threads(count)


@contextmanager
def single_threaded() -> Iterator[None]:
    with _lock:
        _saved.append([pool.get_num_threads() for pool in _pools()])
        _set([1] * len(_pools()))
    try:
        yield
    finally:
        # Whichever solve ends last restores what the first one found.
        with _lock:
            _set(_saved.pop())


@contextmanager
def callers_threads() -> Iterator[None]:
    """Within a solve, give the threads back for one large product."""
    with _lock:
        if _saved:
            _set(_saved[-1])
    try:
        yield
    finally:
        with _lock:
            if _saved:
                _set([1] * len(_pools()))

"""One BLAS thread for the length of a solve.

NumPy and SciPy each bring a pool of threads that spin between calls. On the small matrices of a
Newton step the two pools fight over the cores, and a solve can take ten times as long.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# The setting belongs to the whole process, and only the thread that changed it can restore it. So
# one solve at a time holds the limit, and solves in other threads run under it or without.
_owner = threading.Lock()
_here = threading.local()  # in the owner's thread, `limit` can undo it


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded() -> Iterator[None]:
    if not _owner.acquire(blocking=False):
        yield
        return
    try:
        with ExitStack() as _here.limit:
            _here.limit.enter_context(_pools().limit(limits=1))
            yield
    finally:
        _here.limit = None
        _owner.release()


@contextmanager
def callers_threads() -> Iterator[None]:
    """Within a solve, give the threads back for one large product."""
    if (limit := getattr(_here, "limit", None)) is None:
        yield
        return
    limit.close()
    try:
        yield
    finally:
        limit.enter_context(_pools().limit(limits=1))

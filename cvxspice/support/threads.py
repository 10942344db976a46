"""One BLAS thread for the length of a solve.

NumPy and SciPy each bring a pool of threads that spin between calls. On the small matrices of a
Newton step the two pools fight over the cores, and a solve can take ten times as long.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_here = threading.local()  # `holds` says whether this thread is among the holders
_holders = 0
_limiter: Any = None


@cache
def _pools() -> ThreadpoolController:
    """Under OpenMP the libraries share one pool, and a limit would bind one thread only."""
    pools = ThreadpoolController().select(user_api="blas")
    own = [pool["filepath"] for pool in pools.info() if pool.get("threading_layer") != "openmp"]
    return pools.select(filepath=own)


def _hold(holds: bool) -> bool:
    """Join or leave the holders, and return what this thread was. The last to leave restores."""
    global _holders, _limiter
    with _lock:
        held, _here.holds = getattr(_here, "holds", False), holds
        _holders += holds - held
        if _holders and _limiter is None:
            _limiter = _pools().limit(limits=1)
        elif not _holders and _limiter is not None:
            _limiter.restore_original_limits()
            _limiter = None
    return held


@contextmanager
def single_threaded(holds: bool = True) -> Iterator[None]:
    held = _hold(holds)
    try:
        yield
    finally:
        _hold(held)


def callers_threads() -> AbstractContextManager[None]:
    """Within a solve, give the threads back for one large product."""
    return single_threaded(False)

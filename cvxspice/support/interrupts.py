"""Who answers Ctrl-C. A solve returns its best point, unless it is one step of a longer job."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

is_step: ContextVar[bool] = ContextVar("is_step", default=False)


@contextmanager
def passing_interrupts() -> Iterator[None]:
    """Solves in here let KeyboardInterrupt through."""
    token = is_step.set(True)
    try:
        yield
    finally:
        is_step.reset(token)

"""Refusing a job that the machine cannot hold."""

import os
from pathlib import Path


class TooLargeError(MemoryError, ValueError):
    """A job was refused because of its size. The message names a way that works."""


def require_memory(n_bytes: float, job: str, advice: str) -> None:
    """Refuse a job that would take more than three quarters of the machine's memory."""
    if n_bytes > 2**26 and n_bytes > 0.75 * (total := machine_memory()):
        raise TooLargeError(
            f"{job} needs about {n_bytes / 2**30:,.1f} GiB of memory and this machine has "
            f"{total / 2**30:,.1f} GiB: {advice}"
        )


def machine_memory() -> int:
    """Physical memory in bytes, or the container's limit if that is lower."""
    if not hasattr(os, "sysconf"):
        return 16 * 2**30  # Windows has no cheap way to ask
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total

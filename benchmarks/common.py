"""What the benchmarks share: the command line, timing and Markdown tables."""

import argparse
import os
import platform
import statistics
import time
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cvxspice.support.memory import machine_memory


def run_sections(description: str, sections: dict[str, Callable[[bool], None]]) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; default: all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"unknown section: {', '.join(unknown)}")
    print(machine())
    for name in options.sections or sections:
        sections[name](options.quick)


def machine() -> str:
    processor, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        names = (line for line in info.read_text().splitlines() if line.startswith("model name"))
        processor = next(names, processor).split(": ")[-1]
    packages = ", ".join(
        f"{p} {version(p)}" for p in ("numpy", "scipy", "cvxpy", "clarabel", "scs")
    )
    return (
        f"{processor}, {os.cpu_count()} cores, {machine_memory() / 2**30:.0f} GiB, "
        f"{platform.system()}; Python {platform.python_version()}, {packages}"
    )


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time of a job in seconds, and its result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


def steady(job: Callable[[], Any]) -> tuple[float, Any]:
    """`timed` for a short job: half a second of repeats outlasts what the last job left behind."""
    return timed(job, max(5, int(0.5 / timed(job)[0])))


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def header(*names: str) -> None:
    print()
    row(names)
    row(["---"] * len(names))


def row(cells: Iterable[Any]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)

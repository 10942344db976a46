"""Custom norms and users' dictionaries: `solve` beside the lifted form on Clarabel's defaults."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import cvxpy as cp
import numpy as np
import scipy.fft
from common import duration, header, peak_memory, row, run_sections, timed, tones
from scipy.sparse.linalg import LinearOperator
from zoo import DENSE, SPARSE

import cvxspice as cs

NORMS = SPARSE | DENSE | {"linear": lambda p: np.linspace(0.5, 2, p.size) @ p}
PEER_SECONDS: dict[str, float] = {}


def model_of(name: str, n: int, m: int, seed: int) -> cs.Model:
    return cs.Model(cs.fourier(n, m), tones(n, 3, seed), signal_norm=NORMS[name])


def by_peer(name: str, n: int, m: int, seed: int) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the table shows how far off it is
        problem = cs.lifted_form(model_of(name, n, m, seed)).problem
        try:
            problem.solve(cp.CLARABEL)
        except cp.SolverError:
            return np.nan
        return problem.solution.opt_val


def race(name: str, n: int, m: int, draws: int) -> np.ndarray:
    """Print a norm's row, and return its two ratios."""
    results, compiled = [], model_of(name, n, m, draws)
    cs.solve(compiled)
    for seed in range(draws):
        ours, fit = timed(lambda seed=seed: cs.solve(model_of(name, n, m, seed)), 3)
        again = timed(lambda fit=fit: cs.solve(compiled.with_data(fit.model.y)), 3)[0]
        theirs, value = timed(partial(by_peer, name, n, m, seed))
        off = abs(value / fit.objective - 1)
        results.append((ours, again, theirs, theirs / ours, theirs / again, fit.gap, off))
    *times, first, later = np.median(results, axis=0)[:5]
    gap, off = np.max(results, axis=0)[5:]
    PEER_SECONDS[name] = times[2]
    ratios = [f"{ratio:.0f}×" if ratio > 10 else f"{ratio:.1f}×" for ratio in (first, later)]
    row([name, *map(duration, times), *ratios, f"{gap:.0e}", f"{off:.0e}"])
    return np.array([first, later])


def small(quick: bool) -> None:
    n, m, draws = (10, 40, 1) if quick else (50, 1000, 3)
    header(
        f"norm, {n}×{m}",
        "ours",
        "on `with_data`",
        "peer",
        "ratio",
        "on `with_data`",
        "our gap",
        "their f is off by",
    )
    first, later = np.exp(np.mean(np.log([race(name, n, m, draws) for name in SPARSE]), axis=0))
    row(["**geometric mean**", "", "", "", f"{first:.0f}×", f"{later:.0f}×", "", ""])
    for name in (*DENSE, "linear"):
        race(name, n, m, draws)


def one_large(name: str, n: int) -> tuple[float, int, float, str]:
    """Run in a process of its own, so that the peak of memory is this problem's."""
    seconds, fit = timed(lambda: cs.solve(model_of(name, n, 10 * n, 0)))
    return seconds, len(fit.support), fit.gap, peak_memory()


def large(quick: bool) -> None:
    n, names = (20, ["groups"]) if quick else (1000, list(SPARSE))
    header(
        f"norm, {n}×{10 * n}", "time", "in the peer's 50×1000 times", "atoms", "gap", "peak memory"
    )
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in names:
            peer = PEER_SECONDS.get(name) or timed(partial(by_peer, name, 50, 1000, 0))[0]
            seconds, atoms, gap, memory = pool.submit(one_large, name, n).result()
            row([name, duration(seconds), f"{seconds / peer:.2f}", atoms, f"{gap:.0e}", memory])


def image(quick: bool) -> None:
    header("three plane waves, through an operator", "time", "atoms", "gap", "worst error (bins)")
    n, rng = 16 if quick else 128, np.random.default_rng(0)
    m, truth = 4 * n, rng.random((3, 2))
    y = np.exp(2j * np.pi * np.indices((n, n)).reshape(2, -1).T @ truth.T).sum(axis=1)
    y += rng.standard_normal((n * n, 2)) @ [1, 1j] * np.sqrt(0.15)
    operator = LinearOperator(
        (n * n, m * m),
        matvec=lambda x: scipy.fft.ifft2(x.reshape(m, m), norm="forward")[:n, :n].ravel(),
        rmatvec=lambda z: scipy.fft.fft2(z.reshape(n, n), (m, m)).ravel(),
        dtype=complex,
    )
    seconds, fit = timed(lambda: cs.solve(cs.Model(cs.dictionary(operator, norms=n), y)))
    found = np.column_stack(np.unravel_index(fit.support, (m, m))) / m
    error = n * np.abs(found - truth[:, None]).max(axis=2).min(axis=1).max()
    name = f"{n}×{n} on {m}×{m}"
    row([name, duration(seconds), len(fit.support), f"{fit.gap:.0e}", f"{error:.2f}"])


if __name__ == "__main__":
    run_sections(__doc__, {"small": small, "large": large, "image": image})

"""`SpiceRegressor` beside scikit-learn's `LassoCV`, both with their defaults."""

from functools import partial

import numpy as np
import scipy.signal
from common import duration, header, row, run_sections, timed
from sklearn.linear_model import LassoCV

from cvxspice.sklearn import SpiceRegressor

METHODS = {
    "`SpiceRegressor()`": SpiceRegressor,
    '`noise="varying"`': partial(SpiceRegressor, noise="varying"),
    "`LassoCV()`": LassoCV,
}
# Samples, features, true features, the correlation of neighbours, and Student's degrees of freedom.
PROBLEMS = {
    "100×500, 5 true": (100, 500, 5, 0, 1e6),
    "500×5000, 10 true": (500, 5000, 10, 0, 1e6),
    "1000×100, 10 true": (1000, 100, 10, 0, 1e6),
    "200×1000, 10 true, correlated": (200, 1000, 10, 0.8, 1e6),
    "200×1000, 5 true, heavy tails": (200, 1000, 5, 0, 1.5),
}


def draw(seed: int, n: int, m: int, count: int, correlation: float, freedom: float) -> tuple:
    rng = np.random.default_rng(seed)

    def features() -> np.ndarray:
        white = rng.standard_normal((n, m))
        return scipy.signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)

    truth, X = np.zeros(m), features()
    truth[rng.choice(m, count, replace=False)] = rng.choice([-1, 1], count) * rng.uniform(
        1, 2, count
    )
    return X, 3 + X @ truth + rng.standard_t(freedom, n), truth, features()


def lasso(quick: bool) -> None:
    header("problem", "method", "prediction error", "true found", "false", "gap", "time")
    for name, sizes in list(PROBLEMS.items())[: 1 if quick else None]:
        draws = [draw(seed, *sizes) for seed in range(1 if quick else 7)]
        for label, make in METHODS.items():
            results = []
            for X, y, truth, fresh in draws:
                seconds, model = timed(partial(make().fit, X, y))
                error = np.sqrt(np.mean((model.predict(fresh) - 3 - fresh @ truth) ** 2))
                found, false = (
                    np.count_nonzero(model.coef_[at]) for at in (truth != 0, truth == 0)
                )
                results.append((error, found, false, seconds, getattr(model, "gap_", np.nan)))
            (error, found, false, seconds, _), gap = np.median(results, 0), np.max(results, 0)[-1]
            proof = "–" if np.isnan(gap) else f"{gap:.0e}"
            row([name, label, f"{error:.2f}", f"{found:g}", f"{false:g}", proof, duration(seconds)])


if __name__ == "__main__":
    run_sections(__doc__, {"lasso": lasso})

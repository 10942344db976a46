"""The paper's scenes and measures, and a Monte Carlo runner that takes any estimator."""

from .arrays import ArrayScene
from .comparison import compare
from .measures import cramer_rao, frequency_errors, support_recovered
from .runner import monte_carlo
from .scenes import Scene, four_tones, three_tones, unequal_tones

__all__ = [
    "ArrayScene",
    "Scene",
    "compare",
    "cramer_rao",
    "four_tones",
    "frequency_errors",
    "monte_carlo",
    "support_recovered",
    "three_tones",
    "unequal_tones",
]

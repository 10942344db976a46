"""The search that lines and directions share: propose, refit, and go on in the residual."""

from collections.abc import Callable

import numpy as np

from ..lines.leastsquares import Tones
from ..lines.refit import settle
from ..support.checks import Array

MAX_ROUNDS = 20  # each may double the lines
FEW_CANDIDATES = 12  # a round may add this many, or as many as there are lines
# Among so many lines, a round in which a smaller share of the candidates survives is the last.
MANY, FRUITLESS = 50, 0.3


def grow(
    tones: Tones,
    propose: Callable[[Tones, int], Array],
    most: int,
    improve: Callable[[Tones], Tones],
) -> Tones:
    """A strong line hides weak ones, so `propose` is asked for so many more until none survives.

    It stops early at `most` lines. `improve` may better each round's fit in any way.
    """
    for _ in range(MAX_ROUNDS):
        room = min(max(FEW_CANDIDATES, len(tones)), most - len(tones))
        if room <= 0 or tones.rss <= tones.design.enough or not len(new := propose(tones, room)):
            break
        more = improve(settle(tones.design, np.concatenate([tones.points, new[:room]])))
        if len(more) <= len(tones):
            return more if more.design is not tones.design or more.rss < tones.rss else tones
        gained, tones = len(more) - len(tones), more
        if len(tones) > MANY and gained < FRUITLESS * len(new[:room]):
            break
    return tones

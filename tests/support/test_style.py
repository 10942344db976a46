"""Pictures take their colours and their size from Matplotlib's style."""

import cvxpy as cp
import numpy as np
import pytest
from matplotlib import colors, cycler, rc_context

import cvxspice as cs

PALETTE, INK = ["#102030", "#405060", "#708090"], "#ffeedd"
Y = cs.experiments.Scene((2, 1), 20, n_samples=8).draw(0).y
MODEL = cs.Model(cs.fourier(8, 16), Y)
PICTURES = {
    "fit": lambda: cs.solve(MODEL).plot(),
    "gridless": lambda: cs.solve(cs.Model(cs.continuum(8), Y)).plot(),
    "history": lambda: cs.solve(MODEL).history.plot(),
    "path": lambda: cs.q_path(MODEL).plot(),
    "report": lambda: cs.verify(MODEL).plot(),
    "ball": lambda: cs.plot_unit_ball(cp.sum),
    "lines": lambda: cs.line_spectrum(Y).plot(),
    "samples": lambda: cs.line_spectrum(Y).plot_fit(),
    "sources": lambda: cs.directions(Y, np.arange(8) / 2).plot(),
    "baseline": lambda: cs.baselines.iaa(MODEL.dictionary, Y).plot(),
}


@pytest.mark.parametrize("name", PICTURES)
def test_a_picture_follows_the_style(name):
    style = {"axes.prop_cycle": cycler(color=PALETTE), "text.color": INK, "figure.figsize": (3, 2)}
    with rc_context(style):
        ax = PICTURES[name]()
        used = [line.get_color() for line in ax.lines]
        used += [color for each in ax.collections for color in each.get_edgecolor()]
        assert used and set(map(colors.to_hex, used)) <= {*PALETTE, INK}
    assert ax.figure.get_size_inches().tolist() == [3, 2]

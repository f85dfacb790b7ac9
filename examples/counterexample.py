"""A loop that the paper's Theorem 2 accepts although it is unstable.

Y_grid = Y0 = I and Y1 = 4/(s + 1)·diag(1, −1). Then ρ0 = 1 and c1 = 0, so every γ passes. But
det(Y_grid + Y0 + γ·Y1) is 0 at s = 2γ − 1, which is unstable for γ > 0.5.
"""

import numpy as np
from _paper import arguments, figure

from srgopt import srg

given = arguments(__doc__)
s = 2j * np.pi * np.append(0, np.geomspace(1e-3, 1e3, 20 if given.quick else 200))[:, None, None]
identity, y1 = np.eye(2), 4 / (s + 1) * np.diag([1, -1])
rule = srg.PaperRule.of([identity, y1], identity, form="theorem")


def rightmost_pole(gamma: float) -> float:
    """Of dx/dt = −x + v, with 2·v + 4γ·diag(1, −1)·x = 0."""
    return float(np.linalg.eigvals(-identity - 2 * gamma * np.diag([1, -1])).real.max())


print("gamma   pole  Theorem 2  Theorem 1  Theorem 1 with tau >= 1")
for gamma in (0.1, 0.4, 0.6, 1.0):
    converter = [identity + gamma * y1]
    passes = [srg.separated(converter, identity, tau=tau).all() for tau in ((0, 1), (1, 1e6))]
    words = ("accepts" if each else "refuses" for each in (rule.accepts([gamma]), *passes))
    print(f"{gamma:5.1f} {rightmost_pole(gamma):+6.1f}  " + "    ".join(words))

sheet, (poles, graphs) = figure(1, 2, inches=4.5)
gammas = np.linspace(0, 1, 21)
poles.plot(gammas, rule.slack(gammas[:, None]).min(axis=1), label="slack of Theorem 2")
poles.plot(gammas, list(map(rightmost_pole, gammas)), label="rightmost pole (1/s)")
poles.axhline(0, color="grey", linewidth=0.8)
poles.set(title="The rule never sees the pole cross", xlabel="γ")
poles.legend()
for gamma, colour in ((0.1, "C2"), (0.5, "C1"), (1.0, "C3")):
    outline = srg.boundary(identity + gamma * y1[0])
    graphs.plot(outline.real, outline.imag, color=colour, label=f"γ = {gamma}")
    graphs.plot(outline.real, -outline.imag, color=colour)
graphs.plot([-1, 0], [0, 0], "k", linewidth=3, label="−τ·grid")
graphs.set(title="At ω = 0 the SRG passes over the grid's", xlabel="Re", ylabel="Im", aspect=1)
graphs.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
sheet.savefig(given.out / "counterexample.png")

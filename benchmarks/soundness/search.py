"""The search for the worst point of a certificate's regions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.soundness.model import Model

VM, VA = 2, 3
CORNERS, INSIDE, FEATURES = 0.15, 0.15, 0.15
"""The shares of the points that are drawn before the sweeps start."""
SWEEP = 0.06
"""The share that one sweep of a voltage band gets. The other sweeps are in proportion."""
SLACK = 1e-5
"""A state this far outside a region, in pu or degrees, is on its edge to the solvers' tolerance."""


@dataclass(frozen=True)
class Region:
    polygons: list[np.ndarray]
    vm_pu: tuple[float, float]
    va_degree: tuple[float, float] | None

    @classmethod
    def read(cls, data: dict[str, Any]) -> "Region":
        return cls([np.array(each) for each in data["polygons"]], data["vm_pu"], data["va_degree"])

    def holds(self, rows: np.ndarray, slack: float = 1e-12) -> np.ndarray:
        """Whether each row's current and voltage lie in it."""
        found = np.zeros(len(rows), dtype=bool)
        for corners in self.polygons:
            edges, offsets = np.roll(corners, -1, axis=0) - corners, rows[:, None, :VM] - corners
            left = edges[:, 0] * offsets[..., 1] - edges[:, 1] * offsets[..., 0]
            found |= (left >= -slack * np.linalg.norm(edges, axis=1)).all(axis=1)
        low, high = self.vm_pu
        return found & (low - slack <= rows[:, VM]) & (rows[:, VM] <= high + slack)

    def outline(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Currents on the polygons' edges."""
        starts = np.vstack(self.polygons)
        ends = np.vstack([np.roll(each, -1, axis=0) for each in self.polygons])
        picked = rng.integers(len(starts), size=count)
        return starts[picked] + rng.random((count, 1)) * (ends - starts)[picked]

    def draw(self, rng: np.random.Generator, count: int, *, corners: bool) -> np.ndarray:
        """Rows of coordinates: corners of the polygons and bands, or points between them."""
        rows = np.empty((count, 4))
        pieces = rng.integers(len(self.polygons), size=count)
        for k, vertices in enumerate(self.polygons):
            picked = vertices[rng.integers(len(vertices), size=((pieces == k).sum(), 3))]
            shares = rng.dirichlet([0.4] * 3, len(picked))[..., None]
            rows[pieces == k, :VM] = picked[:, 0] if corners else (shares * picked).sum(axis=1)
        for axis, band in ((VM, self.vm_pu), (VA, self.va_degree or (-180, 180))):
            at_ends = corners and (axis == VM or self.va_degree)
            rows[:, axis] = rng.choice(band, count) if at_ends else rng.uniform(*band, count)
        return rows


def holds_state(regions: list[Region], point: np.ndarray) -> bool:
    """Whether every plant is in its region, after some common turn of all angles."""
    pairs = list(zip(regions, point, strict=True))
    turns = np.array([np.subtract(r.va_degree, row[VA]) for r, row in pairs if r.va_degree])
    aligned = not len(turns) or turns[:, 0].max() <= turns[:, 1].min() + 100 * SLACK
    return aligned and all(region.holds(row[None], SLACK)[0] for region, row in pairs)


class Search:
    """It judges `budget` distinct points or a few more, and keeps the worst one."""

    def __init__(self, model: Model, regions: list[Region], rng: np.random.Generator) -> None:
        self.model, self.regions, self.rng = model, regions, rng
        self.seen: set[bytes] = set()
        self.excess, self.worst = -np.inf, np.empty(0)

    def run(self, budget: int) -> None:
        self._judge(self._drawn(int(CORNERS * budget) + 1, corners=True))
        self._judge(self._drawn(int(INSIDE * budget) + 1, corners=False))
        self._features(int(FEATURES * budget) + 1)
        for _ in range(budget):
            for plant in self.rng.permutation(len(self.regions)):
                if len(self.seen) >= budget:
                    return
                self._sweep(plant, int(SWEEP * budget) + 4)

    def _drawn(self, count: int, *, corners: bool) -> np.ndarray:
        rows = [region.draw(self.rng, count, corners=corners) for region in self.regions]
        points = np.stack(rows, axis=1)
        if not any(region.va_degree for region in self.regions):
            points[::2, :, VA] = 0  # Plants in phase are often the worst, and are never drawn.
        return points

    def _features(self, count: int) -> None:
        """Put a plant on each narrow feature of its equations, with all else drawn."""
        for plant, equations in enumerate(self.model.equations):
            features = equations.narrow_features()
            for axis, centre, width in features:
                points = self._drawn(count // len(features) + 1, corners=True)
                points[::2, plant] = self.regions[plant].draw(
                    self.rng, len(points[::2]), corners=False
                )
                points[:, plant, axis] = centre + width * self.rng.normal(0, 0.4, len(points))
                self._judge(points[self.regions[plant].holds(points[:, plant])])

    def _sweep(self, plant: int, count: int) -> None:
        """Move one plant from the worst point: to each corner, and along edges, band and angles."""
        region, rng = self.regions[plant], self.rng

        def along(band: tuple[float, float], steps: int) -> np.ndarray:
            shares = (np.arange(-1, steps + 1) + rng.random()) / steps
            return band[0] + np.clip(shares, 0, 1) * (band[1] - band[0])

        sweeps = [
            (slice(VM), np.vstack([*region.polygons, region.outline(rng, count // 2)])),
            (VM, along(region.vm_pu, count)),
        ]
        if len(self.regions) > 1:
            sweeps.append((VA, along(region.va_degree or (-180, 180), count // 3)))
        for axis, values in sweeps:
            points = np.repeat(self.worst[None], len(values), axis=0)
            points[:, plant, axis] = values
            self._judge(points)

    def _judge(self, points: np.ndarray) -> None:
        """Points that differ only by a common turn of all angles count once."""
        turned = points.copy()
        turned[:, :, VA] -= points[:, :1, VA]
        fresh = {key.tobytes(): k for k, key in enumerate(turned.round(9) + 0.0)}
        points = points[[k for key, k in fresh.items() if key not in self.seen]]
        self.seen.update(fresh)
        if len(points):
            excess = self.model.excess(points)
            if excess.max() > self.excess:
                self.excess, self.worst = float(excess.max()), points[excess.argmax()]

"""Wetting and drying, against the Newton loop of Brugnano and Casulli on the wet cells.

Every model is a grid whose faces conduct according to the water on them, so the matrix changes in
each time step, and the rows of dry cells are empty.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

import sparsepwl as pwl
from sparsepwl.core.types import Vector

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None

Factorize = Callable[[sparse.csc_array], Callable[[Vector], Vector]]


class Grid:
    """The unit square, with the two cells beside each face."""

    def __init__(self, across: int) -> None:
        cells = np.arange(across**2, dtype=np.int32).reshape(across, across)
        self.n, self.across = cells.size, across
        self.east, self.north = ((k.ravel() + 0.5) / across for k in np.indices(cells.shape))
        self.radius = 2 * np.hypot(self.east - 0.5, self.north - 0.5)
        self.one = np.r_[cells[:-1].ravel(), cells[:, :-1].ravel()]
        self.other = np.r_[cells[1:].ravel(), cells[:, 1:].ravel()]

    def mean(self, values: Vector) -> Vector:
        return (values[self.one] + values[self.other]) / 2

    def highest(self, values: Vector) -> Vector:
        return np.maximum(values[self.one], values[self.other])

    def inflow(self, flux: Vector) -> Vector:
        return np.bincount(self.other, flux, self.n) - np.bincount(self.one, flux, self.n)

    def laplacian(self, conductance: Vector) -> sparse.csr_array:
        is_open = conductance > 0
        i, j, c = self.one[is_open], self.other[is_open], conductance[is_open]
        entries = np.r_[c, c, -c, -c], (np.r_[i, j, i, j], np.r_[i, j, j, i])
        return sparse.csr_array(entries, shape=(self.n, self.n))


@dataclass
class Model:
    """A cell stores `weight` times the mean of x - floors over its floors below x."""

    start: Vector
    #: T and b, from the last x and the volumes there.
    system: Callable[[Vector, Vector], tuple[sparse.csr_array, Vector]]
    floors: Vector
    weight: float = 1.0
    keywords: dict[str, Any] = field(default_factory=dict)
    #: Whether a warm Jacobian may be singular. The rival then starts with every cell wet, from
    #: where its iterates only fall.
    films: bool = False

    def volume(self, x: Vector) -> Vector:
        return self.weight * np.maximum(x[:, None] - self.floors, 0).mean(axis=1)


def aquifer(grid: Grid) -> Model:
    """A well in the middle of a bowl of sand. x is the saturated thickness."""
    bottom, well = 12 * grid.radius**2, 1.0 * (grid.radius < 0.08)
    pumped = 0.02 * grid.n * well / well.sum()

    def system(x: Vector, volume: Vector) -> tuple[sparse.csr_array, Vector]:
        T = grid.laplacian(0.02 * grid.n * grid.mean(np.maximum(x, 0)))
        return T, volume - pumped - T @ bottom

    return Model(11.5 - bottom, system, np.zeros((grid.n, 1)), 0.3)


def flood(grid: Grid) -> Model:
    """A tilted lake swings in its basin, by a semi-implicit shallow-water scheme."""
    bed, courant = 8 * grid.radius**2, 2.5e-4 * grid.n
    speed, depth = np.zeros((2, len(grid.one)))

    def system(x: Vector, volume: Vector) -> tuple[sparse.csr_array, Vector]:
        level = x + bed
        speed[:] = (depth > 0) * (speed - courant * (level[grid.other] - level[grid.one]))
        depth[:] = grid.mean(volume) * (grid.mean(volume) > 1e-3)
        T = grid.laplacian(courant * depth)
        return T, volume + grid.inflow(depth * speed) - T @ bed

    return Model(4 + 2.5 * (grid.east - 0.5) - bed, system, np.zeros((grid.n, 1)))


def terrain(grid: Grid) -> Model:
    """A cloudburst runs off hills by Manning's law, and leaves ever thinner films."""
    noise = np.random.default_rng(1).standard_normal((grid.across, grid.across))
    hills = ndimage.gaussian_filter(noise, 4).ravel()
    bed = hills / hills.std() + 0.02 * grid.across * grid.north

    def system(x: Vector, volume: Vector) -> tuple[sparse.csr_array, Vector]:
        T = grid.laplacian(180 * (grid.highest(bed + volume) - grid.highest(bed)) ** (5 / 3))
        return T, volume - T @ bed

    return Model(0.25 * (grid.radius < 0.55), system, np.zeros((grid.n, 1)), films=True)


def subgrid(grid: Grid) -> Model:
    """A pond levels out over a bed with 16 heights in each cell. x is the water level."""
    roughness = np.random.default_rng(1).normal(0, 0.02, (grid.n, 16))
    floors = np.sort(roughness, axis=1) + 0.25 * grid.radius[:, None] ** 2

    def system(x: Vector, volume: Vector) -> tuple[sparse.csr_array, Vector]:
        return grid.laplacian(0.02 * grid.n * grid.highest(volume)), volume

    model = Model(0.06 + 0.1 * grid.north, system, floors)
    levels = np.c_[floors[:, 0] - 1, floors, floors[:, -1] + 1]
    volumes = np.maximum.accumulate([model.volume(level) for level in levels.T]).T
    model.keywords["phi"] = pwl.PiecewiseLinear(levels, volumes)
    return model


def _superlu(pattern: sparse.csc_array) -> Factorize:
    return lambda J: splu(J, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve


def _cholmod(pattern: sparse.csc_array) -> Factorize:
    """One analysis serves the Newton steps of a time step."""
    if hasattr(cholmod, "CholeskyFactor"):
        analysis = cholmod.CholeskyFactor(pattern)

        def factorize(J: sparse.csc_array) -> Callable[[Vector], Vector]:
            (factor := analysis.copy()).factorize(J)
            return factor.solve

        return factorize
    older = cholmod.analyze(sparse.csc_matrix(pattern))
    return lambda J: older.cholesky(sparse.csc_matrix(J))


def _by_hand(
    model: Model, T: sparse.csr_array, b: Vector, x: Vector, library: Callable[..., Factorize]
) -> Vector:
    wet, x = np.flatnonzero(T.diagonal()), x.copy()
    block, floors = sparse.csc_array(T[wet][:, wet]), model.floors[wet]
    factorize, covered = library(block), (floors < x[wet, None]) | model.films
    for _ in range(50):
        J = sparse.csc_array(block + sparse.diags_array(model.weight * covered.mean(axis=1)))
        x[wet] = factorize(J)(b[wet] + model.weight * (covered * floors).mean(axis=1))
        now = (floors < x[wet, None]) & (covered | (not model.films))
        if np.array_equal(now, covered):
            return x
        covered = now
    raise AssertionError("the hand-written loop did not settle")


def _race(model: Model, steps: int, libraries: list[Any]) -> tuple[float, float]:
    x, solver, seconds = model.start, None, np.zeros(1 + len(libraries))
    for _ in range(steps):
        T, b = model.system(x, model.volume(x))
        began = time.process_time()
        if solver:
            solver.update(T)
        else:
            solver = pwl.Solver.pwl(T, weights=model.weight, x0=x, **model.keywords)
        result = solver.solve(b)
        seconds[0] += time.process_time() - began
        assert result.success, result.message
        for k, library in enumerate(libraries, 1):
            began = time.process_time()
            rival = _by_hand(model, T, b, x, library)
            seconds[k] += time.process_time() - began
            assert np.abs(model.volume(rival) - model.volume(result.x)).max() < 1e-8
        x = result.x
    return float(seconds[0]), float(seconds[1:].min())


def _job(
    make: Callable[[Grid], Model], across: int, steps: int
) -> Callable[[bool], tuple[float, float]]:
    libraries = [_superlu] + [_cholmod] * (cholmod is not None)
    return lambda quick: _race(
        make(Grid(40 if quick else across)), 4 if quick else steps, libraries
    )


#: Each takes `quick`, and gives our seconds and those of the best rival.
JOBS: dict[str, Callable[[bool], tuple[float, float]]] = {
    "aquifer": _job(aquifer, 200, 10),
    "flood": _job(flood, 200, 15),
    "terrain": _job(terrain, 150, 50),
    "subgrid": _job(subgrid, 150, 20),
}

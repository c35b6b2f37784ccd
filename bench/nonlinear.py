"""Nonlinear energies on a triangulated square, as the keywords of `minimize`."""

import numpy as np
from scipy import optimize, sparse

import sparsepwl as pwl


class Square:
    """Each cell of a grid is cut into two triangles, on which a function has one gradient."""

    def __init__(self, m):
        self.h, self.n = 1 / (m - 1), m * m
        self.s, self.t = np.reshape(
            np.meshgrid(*[np.linspace(0, 1, m)] * 2, indexing="ij"), (2, -1)
        )
        corners, one = np.arange(self.n).reshape(m, m), sparse.eye_array(self.n, format="csr")
        a, b, c, d = (
            one[corners[i : m - 1 + i, j : m - 1 + j].ravel()] for i in (0, 1) for j in (0, 1)
        )
        self.by_s = sparse.vstack([c - a, d - b], "csr") / self.h
        self.by_t = sparse.vstack([b - a, d - c], "csr") / self.h
        self.edge = np.minimum(self.s * (1 - self.s), self.t * (1 - self.t)) == 0

    def energy(self, p, offset, load=0.0):
        """∫ (offset + |∇u|²)^(p/2) / p - load u. With p = 1 and the offset 1 it is the area."""
        S, T, area = self.by_s, self.by_t, self.h**2 / 2
        St, Tt, both = S.T.tocsr(), T.T.tocsr(), sparse.hstack([S.T, T.T], "csr")

        def fun(u):
            a, b = S @ u, T @ u
            weight = area * (square := offset + a * a + b * b) ** (p / 2 - 1)
            value = weight @ square / p - 2 * area * load * u.sum()
            return value, St @ (weight * a) + Tt @ (weight * b) - 2 * area * load

        def hess(u):
            a, b = S @ u, T @ u
            weight = area * (square := offset + a * a + b * b) ** (p / 2 - 1)
            bend, D = (p - 2) * weight / square, sparse.diags_array
            mixed = D(bend * a * b)
            rows = (
                D(weight + bend * a * a) @ S + mixed @ T,
                mixed @ S + D(weight + bend * b * b) @ T,
            )
            return both @ sparse.vstack(rows, "csr")

        return {"fun": fun, "jac": True, "hess": hess}

    def over_obstacle(self, p, offset, load=0.0):
        """It starts from the linear membrane over the same obstacle."""
        hill = 0.3 - 5 * ((self.s - 0.45) ** 2 + (self.t - 0.55) ** 2)
        bounds = optimize.Bounds(np.where(self.edge, 0, hill), np.where(self.edge, 0, np.inf))
        stiffness = self.energy(2, 1.0)["hess"](zeros := np.zeros(self.n))
        start = pwl.solve_qp(stiffness, zeros, lb=bounds.lb, ub=bounds.ub).x
        return self.energy(p, offset, load) | {"x0": start, "bounds": bounds}

    def double_well(self, width=0.04):
        """Two phases, with bounds inside the wells."""
        stiffness, cell = self.energy(2, 1.0)["hess"](np.zeros(self.n)), (self.h / width) ** 2
        return {
            "fun": lambda u: u @ (stiffness @ u) / 2 + cell * ((u * u - 1) ** 2).sum() / 4,
            "jac": lambda u: stiffness @ u + cell * u * (u * u - 1),
            "hess": lambda u: stiffness + sparse.diags_array(cell * (3 * u * u - 1)),
            "x0": 0.1 * np.sin(9 * self.s + 1) * np.cos(7 * self.t),
            "bounds": optimize.Bounds(
                np.where(self.s == 0, 0.9, -0.9), np.where(self.s == 1, -0.9, 0.9)
            ),
        }

"""The facts about a matrix by which the choices are made."""

import numpy as np
import pytest
from scipy import sparse

from sparsepwl.linear.protocol import Work
from sparsepwl.problems.inputs import as_matrix
from sparsepwl.strategy.chains import structure
from tests.reference import laplacian


def shuffled(array):
    order = np.random.default_rng(0).permutation(array.shape[0])
    return array[order][:, order]


def stencil(*weights):
    """A symmetric band, from the diagonal outward."""
    offsets = range(1 - len(weights), len(weights))
    return sparse.diags_array([*weights[:0:-1], *weights], offsets=offsets, shape=(2000, 2000))


@pytest.mark.parametrize(
    ("array", "facts"),
    [
        (laplacian(2000), "laplacian thin smooth wide"),
        (shuffled(laplacian(2000)), "laplacian smooth wide"),
        (laplacian(80, 80), "laplacian smooth wide"),
        (laplacian(12, 12, 12), "laplacian smooth"),
        (sparse.eye_array(2000), "laplacian wide"),
        (stencil(1.0, -0.55, 0.05), "laplacian thin smooth wide"),
        (stencil(1.0, -0.6, 0.1), "thin smooth wide"),
        (stencil(1.0, -0.55), "thin wide"),
        (stencil(1.0, -0.45), "laplacian thin wide"),
        (stencil(60.0, *[-1.0] * 30), "smooth"),
    ],
)
def test_facts(array, facts):
    found = structure(as_matrix("A", array), Work())
    names = {
        "laplacian": "laplacian_like",
        "thin": "thin",
        "smooth": "has_smooth_modes",
    }
    words = [word for word, name in names.items() if getattr(found, name)]
    assert " ".join(words + ["wide"] * (found.width >= 5)) == facts

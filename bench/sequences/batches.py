"""Spectral unmixing: each pixel is a mixture of known spectra, with shares that add up to 1."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize

import sparsepwl as pwl

#: The weight of the row of ones by which SciPy's `nnls` is made to keep the sum.
_HEAVY = 1e5


def unmixing(bands: int, spectra: int, pixels: int, quick: bool) -> tuple[float, float]:
    """Our seconds for three scenes, and those of a loop over SciPy's `nnls`."""
    rng, pixels = np.random.default_rng(spectra), max(pixels // 50, 4) if quick else pixels
    # Reflectances are smooth: a few waves around a common level.
    orders = np.arange(1, 25)
    waves = np.cos(np.pi * np.outer(np.linspace(0, 1, bands), orders)) / orders**1.5
    library = 0.4 * np.exp(0.3 * waves @ rng.standard_normal((len(orders), spectra)))
    weighted, ours, rival = np.vstack([library, np.full(spectra, _HEAVY)]), 0.0, 0.0
    for _ in range(1 if quick else 3):
        shares = np.zeros((spectra, pixels))
        present = rng.integers(spectra, size=(3, pixels))
        np.add.at(shares, (present, np.arange(pixels)), rng.dirichlet(np.ones(3), pixels).T)
        scene = library @ shares + 0.004 * rng.standard_normal((bands, pixels))
        first = time.process_time()
        result = pwl.nnls(library, scene, constraints=(np.ones(spectra), 1, 1))
        second = time.process_time()
        looped = [optimize.nnls(weighted, np.append(pixel, _HEAVY))[0] for pixel in scene.T]
        ours, rival = ours + second - first, rival + time.process_time() - second
        assert result.success
        # The shares need not be unique, but the fitted spectra are.
        assert np.abs(library @ (result.x - np.transpose(looped))).max() < 1e-6
    return ours, rival


JOBS: dict[str, Callable[[bool], tuple[float, float]]] = {
    f"unmixing, {spectra} spectra in {bands} bands": partial(unmixing, bands, spectra, pixels)
    for bands, spectra, pixels in [
        (200, 6, 10_000),
        (8, 12, 10_000),
        (200, 40, 2000),
        (200, 150, 400),
        (200, 1000, 50),
    ]
}

import numpy as np

from ..core.types import Mask, Vector

def release(
    band: Vector, gradient: Vector, moves: Mask, sides: np.ndarray, backward: bool
) -> None: ...

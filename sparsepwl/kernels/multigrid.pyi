import numpy as np

from ..core.types import Indices, Mask, Vector
from .sparse import Compressed

_Part = tuple[Indices, Indices, np.ndarray]
SAMPLES: int

def diagonal(start: int, stop: int, matrix: Compressed, out: Vector) -> int: ...
def truncate(
    start: int,
    stop: int,
    shift: Vector,
    free: Mask,
    diagonal: Vector,
    floor: Vector,
    old_shift: Vector,
    inverse: Vector,
    keep: np.ndarray,
    changed: Mask,
) -> None: ...
def invert(
    start: int,
    stop: int,
    matrix: Compressed,
    wanted: Mask,
    floor: Vector,
    inverse: Vector,
    keep: np.ndarray,
) -> None: ...
def sweep(
    start: int,
    stop: int,
    matrix: Compressed,
    shift: Vector,
    inverse: Vector,
    b: Vector,
    x: Vector,
    interleaved: bool,
    back: bool,
) -> None: ...
def first_sweep(
    start: int,
    stop: int,
    matrix: Compressed,
    shift: Vector,
    inverse: Vector,
    residual: Vector,
    x: Vector,
    interleaved: bool,
    back: bool,
) -> None: ...
def restrict_to(
    start: int,
    stop: int,
    restriction: Compressed,
    keep: np.ndarray | None,
    fine: Vector,
    coarse: Vector,
) -> None: ...
def add_interpolated(
    start: int, stop: int, interpolation: Compressed, keep: np.ndarray, coarse: Vector, x: Vector
) -> None: ...
def product(
    start: int,
    stop: int,
    matrix: Compressed,
    shift: Vector,
    inverse: Vector,
    x: Vector,
    image: Vector,
    b: Vector | None = None,
) -> None: ...
def thresholds(
    start: int,
    stop: int,
    matrix: Compressed,
    diagonal: Vector,
    alive: Mask,
    strong: float,
    out: Vector,
) -> None: ...
def relax_samples(
    start: int, stop: int, matrix: Compressed, diagonal: Vector, x: np.ndarray, back: bool
) -> None: ...
def normalize(start: int, stop: int, x: np.ndarray, length: float, out: np.ndarray) -> None: ...
def alike(
    start: int, stop: int, matrix: Compressed, directions: np.ndarray, least: float
) -> _Part: ...
def choose_points(matrix: Compressed, threshold: Vector, one_way: float) -> Indices: ...
def interpolation(
    start: int,
    stop: int,
    matrix: Compressed,
    alive: Mask,
    threshold: Vector,
    number: Indices,
    strong: float,
    small: float,
) -> _Part: ...
def aggregates(matrix: Compressed, threshold: Vector) -> tuple[Mask, Indices]: ...
def smoothed(
    start: int,
    stop: int,
    matrix: Compressed,
    alive: Mask,
    threshold: Vector,
    number: Indices,
    damping: float,
) -> _Part: ...

class Accumulators:
    def __init__(self, fine: int, coarse: int) -> None: ...
    def new_rows(
        self,
        start: int,
        stop: int,
        a: Compressed,
        p: Compressed,
        r: Compressed,
        all_columns: Indices,
        all_values: Vector,
    ) -> _Part: ...
    def rewrite_rows(
        self,
        start: int,
        stop: int,
        a: Compressed,
        p: Compressed,
        r: Compressed,
        keep: np.ndarray,
        shift: Vector,
        wanted: Mask,
        out: Compressed,
    ) -> None: ...

def affected_rows(
    start: int,
    stop: int,
    changed: Mask,
    matrix: Compressed,
    interpolation: Compressed,
    symmetric: bool,
    affected: Mask,
) -> None: ...

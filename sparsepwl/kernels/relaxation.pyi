from ..core.types import Indices, Vector
from .phi import Curve
from .sparse import Compressed

def relax(
    start: int,
    stop: int,
    matrix: Compressed,
    diagonal: Vector,
    q: Vector,
    curve: Curve,
    x: Vector,
    back: bool,
    interleaved: bool = False,
) -> None: ...
def overrelax(
    matrix: Compressed, diagonal: Vector, curve: Curve, omega: float, x: Vector, gradient: Vector
) -> None: ...
def relax_dense(a: Vector, curve: Curve, order: Indices, x: Vector, gradient: Vector) -> int: ...
def relax_augmented(
    matrix: Compressed | None,
    dense: Vector | None,
    diagonal: Vector,
    shift: Vector,
    columns: Vector,
    rho: Vector,
    curve: Curve,
    order: Indices,
    x: Vector,
    gradient: Vector,
    y: Vector,
) -> int: ...
def accelerate(
    start: int,
    stop: int,
    matrix: Compressed,
    q: Vector,
    curve: Curve,
    stiffness: Vector,
    ahead: Vector,
    x: Vector,
    following: Vector,
) -> float: ...
def move(
    start: int, stop: int, curve: Curve, x: Vector, on: Indices, t: float, down: Vector, out: Vector
) -> None: ...
def survey(
    start: int,
    stop: int,
    matrix: Compressed,
    q: Vector,
    curve: Curve,
    scale: Vector,
    x: Vector,
    F: Vector,
    on: Indices,
) -> tuple[float, float, float, float]: ...
def energy_change(
    start: int,
    stop: int,
    curve: Curve,
    x: Vector,
    x_F: Vector,
    x_on: Indices,
    y: Vector,
    y_F: Vector,
    y_on: Indices,
) -> float: ...
def refine(
    start: int,
    stop: int,
    interpolation: Compressed,
    curve: Curve,
    change: Vector,
    on: Indices,
    x: Vector,
) -> None: ...

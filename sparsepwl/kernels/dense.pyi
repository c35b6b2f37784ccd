from ..core.types import Indices, Vector
from .phi import Curve

class Pivoting:
    def __init__(
        self,
        columns: Vector,
        scale: Vector,
        unit: Vector,
        primal: int,
        spring: float,
        order: Indices | None = None,
    ) -> None: ...
    def solve(
        self,
        curve: Curve,
        shift: Vector | None,
        q: Vector,
        starts: Vector | None,
        tol: float,
        most: int,
        sweeps: int,
        response: float,
        enough: float,
    ) -> tuple[Vector, Vector, Vector, Vector]: ...

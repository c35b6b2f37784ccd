from ..core.types import Indices, Mask, Vector
from .phi import Curve

class Gauge:
    def __init__(
        self,
        starts: Indices,
        columns: Indices,
        values: Vector,
        factors: Vector,
        weak: Mask,
        diagonal: Vector,
        reach: Vector,
        noise: float,
    ) -> None: ...
    def units(
        self, curve: Curve, shift: Vector | None, q: Vector, g: Vector
    ) -> tuple[Vector, float, float, float, Vector]: ...
    def ratios(
        self,
        curve: Curve,
        shift: Vector | None,
        q: Vector,
        z: Vector,
        gradient: Vector,
        terms: Vector,
        costs: Vector,
        floor: Vector | None,
        scale: Vector,
        residues: Vector,
        size: float,
    ) -> tuple[float, float, float, bool]: ...
    def screen(
        self,
        curve: Curve,
        shift: Vector | None,
        q: Vector,
        g: Vector,
        z: Vector,
        gradient: Vector,
        terms: Vector,
        costs: Vector,
        near: float,
    ) -> Vector: ...

def typical(values: Vector) -> float: ...

from ..core.types import Vector

def lawson_hanson(
    columns: Vector,
    C: Vector,
    lower: Vector,
    upper: Vector,
    b: Vector,
    xs: Vector,
    most: int,
    square: float,
    noise: float,
    independent: float,
) -> tuple[Vector, Vector, Vector]: ...

from ..core.types import Indices, Mask, Vector

def inspect(starts: Indices, columns: Indices, width: int) -> tuple[bool, bool]: ...
def all_finite(values: Vector) -> bool: ...
def product(
    starts: Indices,
    columns: Indices,
    values: Vector,
    width: int,
    x: Vector,
    transpose: bool,
    absolute: bool,
) -> Vector: ...
def gradient(
    starts: Indices, columns: Indices, values: Vector, x: Vector, q: Vector
) -> tuple[Vector, Vector]: ...
def row_sums(
    start: int,
    stop: int,
    starts: Indices,
    columns: Indices,
    values: Vector,
    x: Vector,
    q: Vector | None,
    sums: Vector | None,
    sizes: Vector | None,
) -> None: ...
def permuted(
    starts: Indices, columns: Indices, values: Vector, order: Indices, places: Indices
) -> tuple[Indices, Indices, Vector]: ...
def dense_absolute_product(A: Vector, x: Vector, transpose: bool) -> Vector: ...
def diagonal(starts: Indices, columns: Indices, values: Vector) -> tuple[Vector, bool]: ...
def mirrors_itself(starts: Indices, columns: Indices, values: Vector) -> bool: ...
def single_rows(
    starts: Indices, columns: Indices, values: Vector
) -> tuple[Indices, Indices, Vector]: ...
def compress(A: Vector) -> tuple[Indices, Indices, Vector]: ...
def saddle(
    q_starts: Indices,
    q_columns: Indices,
    q_values: Vector,
    c_starts: Indices,
    c_columns: Indices,
    c_values: Vector,
    width: int,
) -> tuple[Indices, Indices, Vector]: ...
def same(first: Vector | Mask | None, second: Vector | Mask | None) -> bool: ...

"""Every threshold by which a plan is chosen, with the benchmark suite that set it."""

#: Up to this size LAPACK beats any sparse solver, and gradient steps save nothing (startup).
TINY = 100
#: With filled constraints, an active set method leads up to this many x, and x and y (calls).
SMALL_FILLED = 128, 600
#: From a warm start it also leads up to this many x and y, in a band of this width (sequences).
SMALL_BAND = 600, 32
#: Up to this norm of its inverse, a bound on the error of x can be tight enough to use (calls).
SAFELY_DEFINITE = 1e5
#: A matrix that is filled to this share is treated as dense (dense).
FILLED = 0.3
#: The same for a tall A in least squares (squares).
FILLED_TALL = 0.12
#: The same for an AᵀA that is much larger than its sparse A (squares).
FILLED_GRAM = 0.03
#: A band has at most this many diagonals on either side of the main one (backends).
BAND = 5
#: With a start, sweeps save more than their set-up costs only from this size (calls).
SWEEPS_FROM = 500
#: From this size a few Krylov iterations cost little beside a factorization (spd, systems).
KRYLOV_FROM = 1000
#: From these sizes multigrid beats a Cholesky, and an LU factorization (backends).
MULTIGRID_FROM = 60_000, 20_000
#: Iterations for twelve digits that a first try, multigrid and a long run may take (spd, auto).
BRIEF, MULTIGRID, LONG = 120, 150, 2000
#: The same for a first try on least squares (squares).
BRIEF_SQUARES = 300
#: A matrix whose size differs by this share is spared what was too slow on the last (sequences).
SIMILAR = 0.25
#: Modelled seconds of one LU factorization, beyond which it has to be asked for (auto).
ENDLESS = 60.0
#: From this size the multilevel method repays setting up its levels (scaling, startup).
MULTILEVEL_FROM = 8000
#: Multigrid suits rows up to these lengths, in scalar problems and in systems (auto, applications).
SHORT_ROW, LONG_ROW = 50, 100
#: From these widths classical and aggregated levels beat the diagonal (auto, applications).
WIDE = 5.0, 2.5
#: On longer rows than this, aggregation beats classical coarsening (applications).
AGGREGATE_ROW = 16
#: On a plate multigrid takes some 150 iterations. A factor of fewer flops a row beats it (hard).
PLATE_FLOPS = 2e4
#: In products with the matrix: up to these costs a factorization of a system beats one solve by
#: pyamg, the multilevel method, and a slow multigrid (applications).
CHEAP_FACTOR, MODEST_FACTOR, DEAR_FACTOR = 300, 1400, 3000
#: Up to this share of the unknowns may have bounds, for the others to be eliminated. A dense
#: factor on them may take this many times the flops of the sparse one, which are slower (same).
FEW_BOUNDS, DENSE_BOUNDS = 0.1, 5.0
#: Up to this share of free unknowns at the start, a patch around them is solved first (sequences).
FEW_FREE = 0.1
#: From these values of `softness` a matrix is of fourth order, and singular (hard, applications).
FOURTH_ORDER, SINGULAR = 15.0, 1e6
#: From this size and this `overlap`, coordinate descent saves factorizations (applications).
COORDINATE_FROM, OVERLAP = 1500, 2.0
#: Below either size, long runs cost less than finding out whether they will succeed (systems).
CHEAP_ENTRIES, CHEAP_UNKNOWNS = 10_000, 500
#: A matrix this near to a monotone one, relative to its diagonal, usually yields too (systems).
NEARLY = 1e-5
#: Up to this many constraints on a large sparse Q keep its own back end (constraints).
FEW_CONSTRAINTS = 20
#: With more rows, the simplex method takes longer than the interior one, and follows it (programs).
SIMPLEX_CONSTRAINTS = 8000
#: The most entries for the last resorts, and the most unknowns for path following (systems).
LAST_RESORT_ENTRIES, HOMOTOPY_UNKNOWNS = 100_000, 300
#: The fewest columns that are solved together (squares).
BATCH_COLUMNS = 4
#: The most entries of R and C for which Lawson and Hanson's method on A = Q R leads (squares).
REDUCED_ENTRIES = 60_000
#: With this many unknowns for each row, and this many entries, the normal equations may be dense.
WIDE_RATIO, WIDE_FROM = 10, 30_000
#: A plate is unloaded if less than this share of q is not zero (hard).
UNLOADED = 0.1
#: A curve with more corners than this is long (curves).
SHORT_CURVE = 10
#: The least equilibrated eigenvalue of an AᵀA that loses too few digits to matter (squares).
WELL_CONDITIONED = 1e-6
#: From this size a mesh is reordered, if most neighbours are this share of it apart (mesh).
REORDER_FROM, SCATTERED = 50_000, 0.05

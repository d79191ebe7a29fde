"""Every tolerance, with its reason. Absolute ones apply to the balanced copy, whose values are near 1."""

# ---- Reading what the user states ----

# Modellers and solvers write 1e20 or 1e30 for a side that is missing, and rounding can leave that a little short.
INFINITE = 1e20 * (1 - 1e-6)
# A number this far below its neighbours is what rounding left of a zero.
ROUNDED_ZERO = 1e-14
# A neighbour counts for at most this, so that an ordinary number beside a big-M value is never taken for rounding.
LARGEST_NEIGHBOUR = 1e3
# εN counts as a whole number when it is this near one, relatively: 0.07 × 100 exceeds 7 in floating point.
WHOLE_BUDGET = 1e-12

# ---- The check of a point (spec/search.md). Each is a share of the size of the terms at that point. ----

# A chance row. It is finer than the others, because a sample on the boundary must not count as violated.
ROUNDING = 1e-9
# A certain row may miss by this many times as much, which is what solvers deliver for integer programs.
CERTAIN_ROW_FACTOR = 100.0
# A certain cone, whose tangents' errors add up over its members.
CONE_FACTOR = 1000.0
# A term counts for at most this many times the row's least, so that huge terms which cancel allow nothing.
WIDEST_TERMS = 100.0
# What is left of exact terms that cancel, such as a big-M value and its side, as a share of them.
LAST_BITS = 1e-15
# A point whose rows miss by less than this share of their likely sizes is worth polishing.
POLISHABLE = 1e-4
# Terms that cancel add only this share of their size to a tolerance, which covers the rounding of their difference.
CANCELLED_SHARE = 1e-5
# A value this near zero or a bound is tried there too, as a row of noise alone has no size to be measured by.
SNAP_DISTANCES = (1e-11, 1e-9, 1e-7)

# ---- Our own arithmetic ----

# More than a long sum of doubles can have rounded, as a share of its terms.
SUM_ERROR = 1e-12
# A bound is widened by this share, so that it also holds at points that pass the check only by its tolerance.
CHECK_ROOM = 1e-8
# A bound that came out of an LP is widened by this share before it becomes a variable's bound or a big-M value.
LP_ROOM = 1e-6
# A value this near a whole number is one.
INTEGRAL = 1e-6
# Stands for a zero that is divided by.
TINY = 1e-100

# ---- The ledger ----

# Objective values that differ by this share of the objective's terms are the same.
NOISE = 1e-8
# But where the terms cancel, that may not exceed this share of the least of them, unless their sum rounds by more.
NOISE_OF_LEAST_TERM = 1e-6
# A bound that passes a verified point by less than this share of the terms is a solver's tolerance, not a fault.
CONTRADICTION = 2e-6
# The share of the allowed gap that a cutoff uses. The rest absorbs rounding, so that reaching it closes the gap.
CUTOFF_SHARE = 0.9
# A box that is cut to the incumbent leaves this share of its terms as room, so that the incumbent stays inside.
INCUMBENT_ROOM = 1e-6
# The same for a tightened file, whose reader has its own, coarser tolerances.
FILE_ROOM = 1e-4

# ---- Solvers ----

# The feasibility that backends ask of LPs, and of integer programs.
LP_FEASIBILITY = 1e-9
MIP_FEASIBILITY = 1e-7
# A row is added to an LP when violated by more than this, which is just above the LP's own tolerance.
VIOLATED = 2e-9
# The same for an integer program, and the slack below which a cut counts as binding.
CLEARLY_VIOLATED = 1e-6
# A dual below this, with costs near 64, is a solver's tolerance at work. So is a reduced cost below this share of its
# own terms.
DUAL_NOISE = 1e-6
# So is a reduced cost below this, which is the dual tolerance of the solvers.
DUAL_FEASIBILITY = 1e-7
# A certificate of infeasibility must hold by this share of its terms, and for points this many times its own.
CERTIFICATE_ROOM, CERTIFICATE_REACH = 1e-11, 1e4
# A ray may miss a row or a cone by this share of its terms.
RAY_ERROR = 1e-8
# A direction in the unit cube is an improving ray when it lowers the scaled objective by this.
RAY_GAIN = 1e-6
# Solvers drop a coefficient below this share of its row's largest, so we relax the row first, which keeps bounds valid.
NEGLIGIBLE = 1e-9
# Above this ratio of a big-M value to the rest of its row, solvers give false verdicts even at our tolerances.
UNSAFE_SWITCH = 1e6
# Above this one, an integer within a reader's default tolerance of 0 can move the row by a noticeable share.
SAFE_BIG_M = 1e3

# ---- Cones ----

# The share by which a cone may be violated in a finished convex solve, and in a trial of the descent.
CONE_ACCURACY = 1e-9
TRIAL_ACCURACY = 5e-7
# A trial enlarges the radius by this share, so that its point is inside the set despite that error.
CUSHION = 1e-6
# A tangent's slope below this is taken as zero, as solvers would drop its square.
FLAT_SLOPE = 1e-5
# The coarsest polyhedron that write allows. A bound on a norm leaves room for it.
COARSEST_POLYHEDRON = 0.1
# The finest, beyond which its rows are parallel to within rounding.
FINEST_POLYHEDRON = 1e-10
# An eigenvalue of Q this far below zero, relative to the largest, is rounding in a matrix that is meant to be convex.
CONVEXITY = 1e-8

# ---- Points ----

# When a solver's point fails the check, the chance rows are tightened by these shares in turn.
RESERVES = (1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4)
# A sample within this share of the boundary is on it, when a point's piece is read off.
ON_BOUNDARY = 1e-7
# A trial must gain this share of the objective's terms, or descent would creep for ever.
LEAST_GAIN = 1e-6

# ---- The batched dual simplex, which may run in single precision. Its bounds are recomputed in double. ----

# An LP of the batch is solved, and a node of the sample tree may branch, once no row is violated by more.
BATCH_FEASIBILITY = 2e-5
NODE_FEASIBILITY = 1e-4
# The least pivot in single and in double precision.
SINGLE_PIVOT = 1e-4
DOUBLE_PIVOT = 1e-7
# A cut is worth adding when violated by this share of its size. Smaller gains cost more rounds than they save.
WORTH_A_CUT = 1e-4

"""Every number that the grid and its linear model are not derived from, each with its reason."""

# The resolution. docs/resolution.md has the formulas in which these stand.

SCATTER = 0.01
"""s √R. The error grows as R s², and this puts it a little over 1% for houses."""
LEAST_RINGING = 0.15
"""A smoother output has errors of other kinds, which coarser cells would add to."""
SCATTER_PER_JITTER = 0.25
"""Beside a real scatter, a quarter as much adds 3% to it."""
SPREAD = 0.01
"""δ, within a cluster. Clusters then ring for about as much error again."""
SCATTER_PER_SPREAD = 2.0
"""Real units drift apart with time, and a random walk with its root: it keeps up for 4 cycles."""
LEAST_SCATTER, MOST_SCATTER = 0.002, 0.1
"""Less shows in no result. More biases the mean of a cycle, and only lack of room forces it."""
SCATTER_PRECISION = 1.02
"""The search for a scatter that fits ends at this ratio."""
NARROWEST_SWING = 0.25
"""A cluster with a narrow deadband gets smaller cells, down to this share of the usual ones."""
MEMORY_CYCLES = 4
"""For how many cycles an error in a slow state counts towards the scatter."""
WIDEST_CELL = 2.0
"""In units of s times a state's range. It holds on an axis of which the guards ask nothing."""
AT_REST = 1e-4
"""A state is at rest if it moves by less than this share of what some mode would do to it."""
SLOW_TIMER = 8
"""A timer's cells shrink by up to this factor to move by whole cells, which ends its diffusion."""
SHARP_TIMER = 4
"""With so many cells to a step, a timer that runs out on a row can be put on its proper side."""
CLOCK_CELLS = 64
"""The most over a lockout, divided by the square of the states, whose cells each one multiplies."""
STEP_ERROR = 0.01
"""ε: what each error of the time step may add, as a share of the mean output."""
STEPS_PER_PERIOD = 12
"""The trapezoid rule needs about so many to give an energy to 1%."""
SHORT_RUN = 1 / 4, 1 / 8
"""A short run needs steps too: this share of it counts as the period, down to that of a cycle."""
SPARE_STEP, NEXT_TRIAL = 0.25, 1.1
"""A row may be longer than its steps by a share of one; the ratio between steps that are tried."""
SHORTEST_STEP = 1 / 500
"""Of the period. Whatever is faster is over within a step, and counts as instant."""
COURANT_NUMBER = 4
"""Cells per step for a scheme of rates, which bounds the diffusion of an implicit step."""
INTERPOLATION_ERROR, SHIFT_BETWEEN_LEVELS = 2e-3, 1.0
"""Of a flow between two levels of an input, and in cells per step. A larger shift would diffuse."""
FEW_VALUES, MOST_INTERVALS = 8, 64
"""An input with more values than the first is interpolated, between up to so many levels."""

# Behaviour. A relative difference in the times of the switches has the weight 1.

WEIGHT_OF_THRESHOLDS = 1.0
"""A unit on the other side of a threshold on an input does something else altogether."""
WEIGHT_OF_OTHERS = 0.1
"""Rates, noise, resets, bounds and outputs. Their mean is right, so they err to second order."""
WEIGHT_OF_MOTION = 0.04
"""Flows and guards. Most of their effect is in the timing already."""

# Work, in columns of a matrix times the products with it. A limit on seconds would not repeat.

AMPLE_WORK, USUAL_WORK, MOST_WORK = 2e7, 2.5e9, 2e10
"""Hardly any time; some seconds; and about a minute, which only a tolerance may take."""
ASSEMBLY_COST, JUMP_COST, RATE_COST = 300, 15, 6
"""In products: making a column; a step of random jumps; finding the cells of a scheme of rates."""
TAIL_DEVIATIONS = 7
"""How far numerical diffusion fills cells beside the units' own range, in its deviations."""

# Sample sizes. Larger ones change no result by as much as its error.

SAMPLE_ROWS = 16_384
"""Rows that stand for a distribution. A table of up to twice as many is taken whole."""
PILOT_PARTICLES, PILOT_FRAMES, PILOT_SETTINGS, PILOT_SWITCHES = 1024, 16, 6, 18
"""Per cohort; in time; sets of inputs under which switches are timed; about as many as ring."""
PILOT_HORIZON = 48.0
"""Hours. A steady start is followed for at least so long, to see a cycle."""
POINTS_PER_MODE, POINTS_PER_EXPRESSION = 256, 24
RARE_SHARE = 0.02
"""What fewer of the particles do has no say in the resolution."""
COORDINATES, RIDGE = 6, 1e-3
"""Principal components of behaviour in each group; the damping of its regression."""
FITTED_ROWS, K_MEANS_ROUNDS = 4096, 20
START_POINTS, ARRIVAL_POINTS = 2**17, 4096
"""Points that are shared out among the cells: for a start, and at least for the arrivals."""
PARTS_OF_A_STEP, SHORTEST_BURST = 3, 1 / 200
"""Arrivals are even within such a part, which is halved down to that share around a burst."""
QUADRATURE_NODES, QUANTILES = 240, 2**14
"""Of a drawn reset at one instant, where each node shows as a stair; and to find them."""
COUNTER_TRIALS = 64
"""Random states on which a reset must keep a counter whole."""

# Transport.

SUBSTEP = 0.5
"""Of Runge-Kutta, in time constants of the flow. Its error is then 3e-4 of the change."""
POINT, CROWD = 3, 4
"""Values of `Parcels.depth`: one that is no longer divided; and such a point of many units."""
MOST_PIECES, MOST_SLICES, SPARE = 6, 12, 0.2
"""A parcel that switches is cut, in time and space, if it would leave gaps of this many cells."""
MOST_DRAWS = 2**18
"""Of points times nodes. More points than that take the nodes in turns."""
NEAREST_GUARD = 0.25
"""In hops of the noise. Nearer guards count as this near, which bounds the rates."""
MOST_HOPS = 400
"""Per step. Stronger noise hops over several cells at once, or it would need stages without end."""
INSTANT_RATE = 20
"""Per step. At this rate a cell empties within a step, to one part in 10⁸."""
SAFE_COURANT = 0.99
"""An explicit step stays clear of emptying a cell, so that rounding leaves no negative units."""
LUMPED_CELL, LUMPED_CELLS = 100, 3
"""On an axis of which only the mean counts: a cell's width in ranges, and how many are kept."""

# The steady state.

UNREST, LEAK = 2e-3, 5e-4
"""Shares of the units per cycle: that still change cells on balance; that head out of the set."""
FILTERED_CYCLES, FILTER_PASSES = 3, 8
"""A Hann window over three cycles damps the cycle's own frequency and all above it."""
FILTER_STEPS = 4, 1000
"""The fewest and the most that count as a cycle."""
CELLS_PER_FILTER_STEP = 300
"""With more cells than this for each step of a cycle, filtering is cheaper than factorising."""
DENSE_CLUSTER = 2000
"""Jumps link far cells and fill the factors, so a larger cluster with them is filtered too."""
LONG_STEP, MOST_WIDENINGS, MOST_CORRECTIONS = 1000, 9, 6
"""Cycles in an implicit step; doublings of the set of cells; rounds of defect correction."""

# The set of cells.

NEGLIGIBLE, NEGLIGIBLE_IF_LARGE, NEARLY = 1e-12, 1e-6, 0.01
"""A cell with a smaller share of the units waits for its column, and at a hundredth is dropped.
The first lets a run equal its matrices to rounding. The second halves the cells of a large grid."""
PRUNE_EVERY, PRUNE_BELOW = 8, 0.6
"""Steps between looks for empty cells, and the share of full ones at which they are dropped."""
SETTINGS, MOST_CORNERS = 6, 32
"""Sets of inputs, and corners of the bounds, that a model's cells are found for."""
HELD_CYCLES, MOST_HELD_STEPS = 2, 2000
"""A corner is held for the run's length or for so many cycles, within this limit."""
SMALL_MODEL, MOST_RINGS = 50_000, 400
"""The search beyond a run's cells adds about so many at most, in so many rounds."""
THIN_TAILS, WELL_FILLED, FITTING_ROUNDS = 2e-3, 0.85, 6
"""For `max_cells`: the share of units whose cells are left out, and when to stop trying."""
USUAL_POWER = 3.0
"""Of the scatter, by which the cells fall: two states, and the clusters."""
PRESSING = 0.05
"""The share of the units per period that may push at the edge of a fixed set with no warning."""
LEAVING_SHARE, ON_THE_EDGE = 1e-3, 0.01
"""More of the pilot than the first, beyond a given range by the second in cells, is an error."""
COLUMNS_PER_CALL, COLUMNS_PER_THREAD = 12_000, 25_000
"""Few enough to stay in the cache; enough to be worth waking a thread."""
REMEMBERED = 16
"""Matrices that are kept for reuse."""
PAGE_BITS = 5
"""Keys that differ only in this many last bits share a page of the cell index."""

# The check against particles.

LARGE_ERROR = 0.02
"""Above this, a solution warns."""
FIRST_REFERENCE, REFERENCE_MARGIN = 0.01, 1.5
"""The particles' first tolerance. They are refined unless the grid is that many errors away."""
CHEAP_REFERENCE = 2e10
"""In instructions. Particles that took more are refined only for a tolerance."""
REFINEMENTS, AIMED_SHARE, STALLED = (1.2, 2.0), 0.9, 0.95
"""The least and the most in a round; the share of the tolerance aimed at; an error that stays."""

# The linear model.

SHARE_OF_A_CELL = 0.25
"""The least step of a guard for a linear response. A smaller one gives the same."""
SMALL_CHANGE, SMALL_PROBABILITY, NUDGE = 0.05, 1e-5, 1e-6
"""Steps that count as small: of an input's range; of a command; to find how a guard moves."""
FIT_ERROR, SETTLED, RESPONSE_STEPS = 0.01, 0.002, (256, 4096)
"""Shares of a step response's peak, and for how many steps it is followed."""
WEAK_CHANNEL = 0.25
"""A channel's fit is judged by its own peak, or by this share of a stronger one's, if more."""
STABILITY_MARGIN = 1e-7
"""Between the poles and the unit circle."""
MOST_DENSE, SPARE_EIGENVALUES, MOST_POWER, MOST_RESTARTS = 400, 4, 50, 100
"""Cells up to which a dense solver is faster; and the settings of Arnoldi's method above that."""
VANISHING = 1e-8
"""An eigenvalue this small is of a motion that is over within a step, and has no sure logarithm."""
PLAIN_READOUTS, MOST_SPANNING, EXACT = 8, 40, 1e-13
"""With as many stored C as lie between these, a further one is first sought among their sums."""
FEW_MATRICES = 20
"""So few seldom fill a file, and are not worth a trial of its size."""

# Rounding.

ROUNDING = 1e-9
"""The share of a cell that counts as none."""
BEYOND = 1e-7
"""In half cells. So far past a guard, the opposite guard on the same surface does not hold."""
NO_TIME = 1e-7
"""Hours. A stay that is shorter is none."""
TINY = 1e-150
"""Stands for zero in a divisor, and its square is still a number."""

# Limits, which docs/method.md and docs/matrices.md list.

MOST_STATES, MOST_DWELL_TIMES = 3, 4
MOST_CLUSTERS, MOST_CHOSEN_CLUSTERS = 5000, 512
MOST_CELLS, MOST_STEPS = 12_000_000, 20_000_000
MOST_ENTRIES, MOST_MULTIPLIED = 150_000_000, 40_000_000
"""Of one matrix, and of a product that is multiplied out."""
MOST_SUBSTEPS, MOST_STALLS, MOST_SWITCHES_AT_ONCE = 20_000, 50, 1000
"""Along one characteristic in one step. More mean a stiff flow, or switching without end."""
MOST_TERMS = 32
"""A product that would multiply out to more terms is not split into coefficients."""
MOST_NUMBERS, MOST_FILE_STEPS = 100_000_000, 1_000_000
"""In an exported file. That is about 1.2 GB, which a .mat file can still hold."""
MOST_ORDER, MOST_EIGENVALUES = 120, 100

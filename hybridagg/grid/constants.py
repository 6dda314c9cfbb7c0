"""Every number that the grid and its linear model are not derived from, each with its reason."""

# The search. docs/resolution.md describes it.

TOLERANCE = 0.014
"""The error at which the search stops, unless the user gives another."""
LARGE_ERROR = 0.02
"""Above this error, a result warns."""
AIM = 0.83
"""A refinement aims at this share of the tolerance, since a near miss costs a whole trial."""
FIRST_CLUSTERS = 8
"""Enough that half as many show what clusters are worth."""
CLUSTER_ORDER = 0.7
"""The error falls about as this power of the clusters, which divide up a few coordinates."""
TRUST = 0.25, 0.6
"""The power to which the probes are heeded: on the first grid, which hides much, and later."""
MOST_GROWTH = 6
"""The factor by which one round may raise a large trial's work, or refine any one axis."""
SEARCHED_CELLS = 2_000_000
"""The most that the search gives a run, to stay under 2 GB. A model keeps more matrices at once."""
REFERENCE_MARGIN = 3
"""The particles are made more precise once a grid comes within so many times their error."""
SETTINGS = 6
"""Sets of inputs that stand for all the others."""
SLOW_CROSSING = 4
"""A guard gets cut cells if units take more steps than this to cross a cell.

It is also the most by which a fast mode's cells are wider than a slow one's.
"""

# Work, in products with one matrix entry.

LEAST_WORK = 1e8
"""A trial this cheap is refined even if it is within the tolerance."""
USUAL_WORK = 2e10
"""The limit for a whole search, some twenty seconds. A given tolerance raises it."""
CALL_WORK = 1.5e6
"""Calling a scheme for some columns, however few."""
ENTRY_WORK = 100
"""Making one entry of a matrix."""
STEP_WORK = 5e4
"""Taking a step and reading its outputs, however few cells there are."""

# Clusters. A relative difference in the times of the switches has the weight 1.

WEIGHT_OF_OTHERS = 0.1
"""Rates, noise, resets, bounds and outputs. Their mean is right, so they err to second order."""
WEIGHT_OF_MOTION = 0.04
"""Flows and guards. Most of their effect is in the timing already."""
COORDINATES = 6
"""Principal components of behaviour, in each of its two groups."""
RIDGE = 1e-3
"""The damping of the regression of the timing."""
PILOT_PARTICLES = 1024
"""For each cohort. The search takes no more clusters than this."""
PILOT_HORIZON = 48.0
"""Hours for which a steady start is followed at least, to see a cycle."""
FRAMES = 32
"""How often particles are looked at: in a run, at their switches, or on the legs of a tour."""

# Sample sizes. Larger ones change no result by as much as its error.

FEW_POINTS = 32
"""For each cluster, or for each expression."""
SOME_POINTS = 240
"""For each mode, the nodes of a random reset, or the rows of a random scenario."""
MANY_POINTS = 4096
"""For all clusters together."""
SAMPLE_ROWS = 16_384
"""For a whole distribution. A table of up to twice as many rows is taken whole."""

# What is small.

RARE_SHARE = 0.02
"""A share of the units, or of a range, that is too small to decide anything."""
SMALL_ERROR = 2e-3
"""What an approximation beside the grid's may add: an interpolation, or a steady state's unrest."""
NEGLIGIBLE = 1e-12
"""A cell with a smaller share of the units is empty, so that a run equals its matrices."""
NEARLY = 0.01
"""Cells this near to being due get their columns too, and emptier ones are dropped."""
NUDGE = 1e-7
"""A relative step that rounding cannot undo, and that is too small to matter."""
ROUNDING = 1e-9
"""The share of a cell that counts as none."""
NO_TIME = 1e-7
"""Hours. A stay that is shorter is none."""
TINY = 1e-150
"""Stands for zero in a divisor, and its square is still a number."""

# Transport.

SUBSTEP = 0.5
"""Of Runge-Kutta, in time constants of the flow. Its error is then 3e-4 of the change."""
POINT = 3
"""The `depth` of a parcel that is no longer divided."""
CROWD = POINT + 1
"""The `depth` of such a point that holds many units, each of which draws for itself."""
MOST_PIECES = 8
"""A parcel that switches is cut into up to so many, in time and on each axis, to leave no gaps."""
SHARP_TIMER = 4
"""With so many cells to a step, a timer that runs out on a row can be put on its proper side."""
NEAREST_GUARD = 0.25
"""In hops of the noise. Nearer guards count as this near, which bounds the rates."""
MOST_HOPS = 400
"""Per step. Stronger noise hops over several cells at once, or it would need stages without end."""
INSTANT_RATE = 20
"""Per step. At this rate a cell empties within a step, to one part in 10⁸."""
SAFE_COURANT = 0.99
"""An explicit step stays clear of emptying a cell, so that rounding leaves no negative units."""
LUMPED_CELL = 1000
"""A cell's width on an axis of which only the mean counts, in ranges of that state."""
FEW_VALUES = 8
"""An input with no more values gets a matrix for each, and they are all kept."""
MOST_INTERVALS = 64
"""Between the levels of an input whose matrices are interpolated."""

# The steady state.

FILTERED_CYCLES = 3
"""A Hann window over three cycles damps the cycle's own frequency and all above it."""
LONG_STEP = 1000
"""The cycles in an implicit step, and the most steps that count as a cycle."""
STEADY_ROUNDS = 8
"""The most passes of each iteration."""
MOST_FACTORISED = 2000
"""A cluster with more cells is filtered, which is cheaper than factorising it."""

# The set of cells.

SMALL_GRID = 30_000
"""So many cells are cheap: trials take a whole cover, tails are kept, and controllers run."""
PRUNE_EVERY = 8
"""Steps between two looks at the cells."""
SCOUT_STAGES = 128
"""After so many, a scout goes no further than one step, as it may be far beyond the run's end."""
COLUMNS_PER_CALL = 12_000
"""Few enough to stay in the processor's cache."""
PAGE_BITS = 5
"""Keys that differ only in this many last bits share a page of the cell index."""

# The linear model.

SMALL_CHANGE = 0.05
"""A step for a linear response, as a share of an input's range, or at least of a cell."""
RESPONSE_STEPS = 256
"""A step response is followed for so many steps at a time."""
WEAK_CHANNEL = 0.25
"""A channel is judged by its own peak, or by this share of a stronger one's, if that is more."""
RESPONSE_ERROR = 0.2
"""A linear response that is further from the particles' warns. Half as much does in its gain."""
MOST_DENSE = 400
"""Cells up to which a dense solver finds eigenvalues faster."""
MOST_POWER = 50
"""Of G in Arnoldi's method, and half of the restarts that it may take."""

# Limits, which docs/method.md and docs/matrices.md list.

MOST_STATES = 3
MOST_DWELL_TIMES = 4
MOST_CLUSTERS = 5000
MOST_CELLS = 12_000_000
MOST_STEPS = 20_000_000
MOST_ENTRIES = 150_000_000
"""Of one matrix."""
MOST_KEPT = 60_000_000
"""Entries of the matrices that are kept for reuse. A product may have two thirds as many."""
MOST_NUMBERS = 100_000_000
"""In an exported file. That is about 1.2 GB, which a .mat file can still hold."""
MOST_ORDER = 120
"""The states of a linear response, or the eigenvalues that may be asked for."""
MOST_SUBSTEPS = 20_000
"""Along one characteristic in one step. More mean a stiff flow."""
MOST_STALLS = 50
"""Switches in a row that take no time. More mean switching without end."""
MOST_TERMS = 32
"""A product that would multiply out to more terms is not split into coefficients."""

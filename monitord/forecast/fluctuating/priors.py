"""Every constant that was tuned, with its meaning and how it was set.

"Scores" means chosen on the recordings of docs/accuracy.md, from a few values about a factor of
two apart, with several draws of the simulated faults. "Scenes" means chosen on the simulated
series in the tests. "Budget" means set by time or memory. None is set for one series.
"""

# The record. Budget.
CAPACITY = 4096
"""Rows kept."""
CAPACITY_WITH_EXTREMES = 2560
"""Rows kept if they hold several readings each, and so take more room."""
FEWEST_ROWS = 48
"""Before there is a forecast. Scenes."""
REFIT_ROWS = (8, 480)
"""The shortest and the longest wait for a refit."""
REFIT_AFTER_WILD = 12
"""The longest wait after a wild move that has lasted, or after several. Scenes."""
WINDOWS = 1024
"""The most windows that the expansion is fitted on."""
POOL_BYTES = 11_000
"""For residual paths, at a byte for each block, limit and scale."""
BLOCKS = 12
"""About how many blocks a path has."""

# Cleaning. Scenes.
WILD_MOVE = 2.0
"""A move is wild if it is so many times the third largest in the record."""
JUMP_CLARITY = 8.0
"""In robust standard deviations of the change between neighbouring means."""
REGULAR = 0.15
"""Resets are regular if their intervals, or their levels, vary by less than this share."""
FROZEN_ROWS = 24
FROZEN_RATIO = 5
"""Equal readings are frozen after so many rows, and so many times the longest earlier run."""
RESET_STEPS = 8
"""A reading that goes one way is reset if it goes back by more than so many of its usual moves."""

# Cycles. Scores.
CYCLE_DECAY = 0.95
"""How much less a turn counts than the next, unless turns are very short."""
HARMONIC_CLARITY = 2.0
"""A harmonic is shrunk by this many times its noise power over its own."""
CYCLE_GAIN = 0.03
"""The least share of variance that a cycle must explain in turns that were left out."""
CYCLE_LUCK = 2.0
"""Added to that, over a power of the number of turns. Known laws too."""
PERIOD_CLARITY = 0.2
"""How far the variogram must dip at a period. Scenes."""
COHERENCE = 0.6
"""The share of that dip that must be left at the period's multiples. Known laws."""

# Drivers. Scores.
DRIVER_LAGS = (3, 10, 30)
"""Time constants in rows, for heat and the like."""
DRIVER_SHRINKAGE = 0.03
DRIVER_GAIN = 0.15
"""The least share of variance that drivers must explain in stretches that were left out."""

# The expansion. Scores, and known laws.
HALF_LIFE = 6000
"""In rows, of a window's weight."""
LATEST_IN_GUESS = 0.25
"""Shrinkage is toward this share of the latest reading, and the rest of the recent extreme."""
SHRINKAGES = ((20, 120, 300), (0.01, 0.02, 0.02), (0.5, 4, 4), (0.5, 0.5, 200))
"""For the main terms, the level and the others: how many independent windows count as much as the
guess. Validation chooses a row. The last suits a series that simply reverts."""
SHRINKAGE_HANDICAPS = (1.0, 1.06, 1.03, 1.0)
FORM_HANDICAPS = (1.0, 1.02, 1.03, 1.03, 1.05)
"""Factors on the validation error. A freer choice has more ways to win by luck."""

# Residual paths. Scores, and known laws.
RANKED_SHARE = 0.6
"""Of the paths, drawn on the ranked scale."""
RANKED_REACH = 0.25
"""Ranks are used if a limit is beyond the record by less than this share of its height."""
LOPSIDED = 0.8
"""Only ranks are used if the record toward a limit is within so many mean deviations."""
CALM = 0.15
"""Added to turbulence, as a share of the usual, so that a dead calm promises no certainty."""
SIZE_SHRINKAGE = 0.05
SIZE_EXPONENT = 0.1
"""The ridge on the exponents of turbulence, and the value that it draws each toward."""
SIZE_QUANTILE = 0.98
"""Residuals are scaled up no further than at this quantile of the record's turbulence."""
YOUTH = 2.0
"""Residual variance is inflated by this over the number of independent windows."""
KERNEL = 0.4
"""The Parzen kernel's width in mean deviations, at one independent window."""
LIKENESS = (0.8, 1.0)
"""Standard deviations within which two moments are alike, in expected peak and in rise to it."""
OUT_OF_PHASE = 0.1
"""The weight of a window at another point of the cycle, beside one at the same point."""
RECORD_RESISTANCE = 3.0
"""How many times harder it is for a path to gain ground beyond the highest reading so far."""
CEILING = 2.0
"""That doubles for a limit which is beyond the record by so many times the variation of its peaks,
and grows as the square. Scenes too."""
MOST_CEILINGS = 10.0
"""It grows no further for a limit that is beyond the record by more of those. Scenes."""
BOUND_VISITS = 8
"""A record that has been met so often, and never passed, is a bound. Scenes."""
PEAK_PARTS = 8
"""The variation of a record's peaks is the range of the highest in so many parts of it. Scenes."""

# Changes. Scores; those that say so, scenes.
OLDEST_ONSET = 12
"""In horizons."""
SHAPE_PRIORS = (60.0, 3.0, 0.5, 0.5, 1.0, 1.5)
"""For each row, of a blip, a jump, a step that has settled, one that is settling, a drift and
a steepening. Scenes too."""
STEEPENS_FOR = 2.0
"""A steepening is a parabola until it is so many times as old as now, and then a line. Scenes."""
JUMP_LENIENCY = 0.4
"""The factor on a jump's misfit, where that is far more than noise. Scenes."""
NORMAL = 0.3
NORMAL_ROWS = 8
"""A series is back to normal if its mean residual over about so many rows is within that share of
the record's largest. Scenes."""
FAILED_AT = 0.75
"""An excursion that got this share of the way to a limit was a fault, and sets no yardstick.
Scenes too."""
RARE = 0.2
"""That holds while such excursions fill no more than this share of the record. Scenes."""
EXTREME_WEIGHT = 0.4
"""A statistic's yardstick is its largest past value to this power, and three of its standard
deviations to the rest."""
HABIT = 1.3
HABIT_PARTS = 5
"""It is at least so many times what the statistic has reached in most of so many parts of the
record."""
CHANGE_ODDS = 1.0
"""Of a change, when all statistics and the reading stand at their yardsticks."""
HEIGHT_POWER = 4.0
"""The odds grow as the square of a statistic, and as this power of the reading's height."""
LEAST_HEIGHT = 0.5
"""A lower reading counts as this high, so that a clear change is seen at any level."""
PLATEAU = 0.05
PLATEAU_ODDS = 0.1
"""Odds within the record fall if its peaks vary by less than that share of its height, by this
factor at the most. Scenes."""
SWING_DOUBT = 0.4
"""This share of the cycles' own movement is added to a yardstick, in quadrature. Scenes."""
MATURE = 36
"""Yardsticks are enlarged until the record spans so many horizons. Scenes."""
NORMAL_ODDS = 0.1
NORMAL_ODDS_IF_INDEPENDENT = 2e-4
"""The odds are at most this times the likelihood ratio under normal noise. Known laws."""
SHAPE_POWER = 6
"""Shapes and onsets are weighted by their misfit to minus this power."""
RATE_DOUBT = 0.25
"""The standard deviation of a change's future growth, as a share of it. Scenes."""
NEGLIGIBLE = 0.01
"""Lower odds get no paths. Budget."""
CREDIBLE = 0.5
"""A change this probable is kept out of a refit, and is given as the reason."""

# Reasons. Scenes.
NOTABLE_RISK = 0.02
"""A lower risk needs no reason."""
CYCLE_SHARE = 0.3
"""A cycle is the reason if it covers this share of the way to the limit."""

# Beyond the paths. Scores.
DRIFT_CLARITY = 3.5
"""In standard errors. Known laws."""
DRIFT_DOUBT = 0.7
"""The chance that a barely clear drift ends with the paths. It falls as the clarity to the 4th."""
LEAST_DN_SHAPE = 0.03
"""No drift holds exactly. Scenes."""
FRAILTY = 0.75
"""The variance of the gamma factor on the hazard beyond the horizons."""
SURPRISES = 0.7
"""Failures added in the length of the record, for a series that has come near its limit."""
VOUCHED = 2.0
"""The curve ends at so many lengths of the record, unless there is a drift."""

# Single coefficients. Known laws.
REVERSION_PENALTY = 0.5
"""The further gain in deviance that a level to return to needs, over a random walk."""
DEPENDENCE_CLARITY = 3.6
"""A normal score. It is high because there are some twenty checks."""
FARTHEST_COEFFICIENT = 50.0
"""In median deviations. Rarer coefficients than that are events, with causes."""
CLUSTERED = 6
"""So are so many of the largest, if they all lie in one quarter of the record. By chance, that
happens in one record of 200."""

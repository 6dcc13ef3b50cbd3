"""The largest sizes that are accepted. Each is checked before anything is allocated, and docs/limits.rst lists them."""

MOST_COLUMNS = 1000  # of the design
MOST_POSTERIOR_COEFFICIENTS = 60
MOST_TAUS = 2000  # in any list of times
MOST_REFITS = 200  # values of τ, each with fits of its own
MOST_CURVE_TIMES = 500  # at which one effect curve is read
MOST_BY_LEVELS = 1000
MOST_SUBGROUP_LEVELS = 200  # of one factor, each of which adds columns to the model
MOST_MEANS = 2500  # in one table: subgroups × arms × times
MOST_COMPARISONS = 2000  # under max-t
MOST_DRAWS = 10_000_000  # and permutations
MOST_WALKERS = 1000
MOST_REPLICATES = 1_000_000
MOST_SIMULATED_PATIENTS = 50_000_000
MOST_DROPOUT_RATIOS = 10_000  # combinations by GEE; a tenth as many posteriors
MOST_TRIALS = 1000  # of a meta-analysis
MOST_IMPUTATIONS = 10_000

# An ordinary request may be as large as the data make it. A longer list, of τ or of means, gets a budget in numbers.
USUAL_LIST, MOST_NUMBERS = 100, 30_000_000


def check_limit(what: str, count: int, limit: int, remedy: str) -> None:
    """`what` has a place for the count, as in "by= has {} levels"."""
    if count > limit:
        raise ValueError(f"{what.replace('{}', f'{count:,}')}, but the limit is {limit:,}. {remedy}")


def check_budget(what: str, count: int, numbers_each: int, remedy: str) -> None:
    check_limit(f"{what} for data of this size", count, max(USUAL_LIST, MOST_NUMBERS // numbers_each), remedy)

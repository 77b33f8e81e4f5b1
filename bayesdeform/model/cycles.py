"""A cycle left in the data, which would pass for long-range correlation."""

from .problem import Problem

# The share of a typical station's variance above which a cycle misleads a fit.
CYCLE_LIMIT = 0.2
CYCLE_ADVICE = "It will pass for long-range correlation. Fit data.anomalies() (--anomalies)."


def describe_cycle(problem: Problem) -> str:
    """How large the cycle is."""
    share = problem.seasonal_share
    return f"A seasonal or daily cycle makes up {share:.0%} of a typical station's variance."

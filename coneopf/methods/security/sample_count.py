"""How many samples the scenario approach needs."""

import math

from coneopf.arguments import require_count, share
from coneopf.errors import InputError, unknown

RULES = ("exact", "eq8", "eq10")


def samples_needed(
    epsilon: float, beta: float, farms: int, discard: int = 0, rule: str = "exact"
) -> int:
    """Return how many samples make a box hold 1 - epsilon of the wind, with confidence 1 - beta.

    "eq8" and "eq10" are the explicit, larger counts of Vrakopoulou, Chatzivasileiadis and
    Andersson.

    With r samples discarded and d = 2 * farms, the count N is:

        exact  the least with C(r + d - 1, r) BinomCDF(r + d - 1; N, epsilon) <= beta
        eq8    e / (e - 1) (d - 1 - ln beta) / epsilon, for r = 0 only
        eq10   2 (2 (r + d - 1) - ln beta) / epsilon

    Args:
        epsilon: The probability that wind may have of falling outside the box.
        beta: The probability that the samples may have of giving too small a box.
        farms: The number of wind farms.
        discard: How many samples may be left outside the box.
        rule: "exact", "eq8" or "eq10".

    Examples:
        >>> co.samples_needed(0.1, 1e-3, farms=2)
        126
    """
    from scipy.special import bdtr

    share("epsilon", epsilon)
    share("beta", beta)
    require_count("farms", farms)
    require_count("discard", discard, least=0)
    if rule not in RULES:
        raise unknown("rule", rule, RULES)
    support = discard + 2 * farms - 1
    if rule == "eq8":
        if discard:
            raise InputError('the rule "eq8" does not allow samples to be discarded')
        return math.ceil(math.e / (math.e - 1) * (support - math.log(beta)) / epsilon)
    low, high = support + 1, math.ceil(2 / epsilon * (2 * support - math.log(beta)))
    log_allowed = math.log(beta) - math.log(math.comb(support, discard))
    while rule == "exact" and low < high:
        middle = (low + high) // 2
        tail = float(bdtr(support, middle, epsilon))
        enough = tail == 0 or math.log(tail) <= log_allowed
        low, high = (low, middle) if enough else (middle + 1, high)
    return high

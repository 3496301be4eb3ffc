"""How many samples the scenario approach needs."""

import math
from numbers import Integral, Real

from coneopf.errors import InputError, require_count, unknown

RULES = ("exact", "eq8", "eq10")


def samples_needed(
    epsilon: float, beta: float, farms: int, discard: int = 0, rule: str = "exact"
) -> int:
    """How many samples make a box hold 1 - epsilon of the wind, with confidence 1 - beta.

    "eq8" and "eq10" are the explicit, larger counts of Vrakopoulou, Chatzivasileiadis and
    Andersson.
    """
    from scipy.special import bdtr

    for name, value in (("epsilon", epsilon), ("beta", beta)):
        if not (isinstance(value, Real) and 0 < float(value) < 1):
            raise InputError(f"{name} must be a number between 0 and 1, not {value!r}")
    require_count("farms", farms)
    if not isinstance(discard, Integral) or int(discard) < 0:
        raise InputError(f"discard must be a whole number of at least 0, not {discard!r}")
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

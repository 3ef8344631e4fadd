"""Equations that see the process at the baseline's scale."""

import math

from pmsd_assets.equations.expression import Call, Expr, Lookup, Number, Ref, substitute

DEMAND_RATIO = "demand_ratio"
# The degree of the number 0, which is proportional to any power of the demand.
_ANY = math.inf


def at_usual_scale(expression: Expr, extensive: set[str], is_extensive: bool) -> Expr:
    """The same equation, but proportional to the demand if it is extensive, and blind to it otherwise.

    Args:
        expression: A discovered equation's right side.
        extensive: The variables that grow in proportion to the demand, such as stocks and flows.
        is_extensive: Whether the equation's own variable should.

    Returns:
        An expression with the same value where `demand_ratio` is 1.
    """
    if _degree(expression, extensive) in (int(is_extensive), _ANY):
        return expression
    scaled = substitute(expression, lambda ref: ref / Ref(DEMAND_RATIO) if ref.name in extensive else ref)
    return Ref(DEMAND_RATIO) * scaled if is_extensive else scaled


def _degree(node: Expr, extensive: set[str]) -> float:
    """The power of the demand to which an expression is proportional; NaN if there is none. 0 fits any."""
    if isinstance(node, Number):
        return 0 if node.value else _ANY
    if isinstance(node, Ref):
        return int(node.name in extensive)
    if isinstance(node, Lookup):
        return math.nan if _degree(node.argument, extensive) else 0
    assert isinstance(node, Call)
    function, parts = node.function, [_degree(part, extensive) for part in node.arguments]
    if function in ("*", "/"):
        return parts[0] + parts[1] if function == "*" else parts[0] - parts[1]
    distinct = set(parts) - {_ANY} or {_ANY}
    if function in ("+", "-", "min", "max") and len(distinct) == 1:
        return distinct.pop()
    return 0 if distinct <= {0, _ANY} else math.nan

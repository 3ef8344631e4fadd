"""A one-off clearing of the backlog. Cleared cases leave without work, so they are no throughput."""

from pmsd_assets.equations.equation import Equation, balance, flows_of
from pmsd_assets.equations.expression import Expr, Number, Ref, call, total
from pmsd_assets.sdlog.catalogue import STOCK, split_name
from pmsd_assets.whatif.draft import Draft

CLEARED = "change_clearing.cases"
_SHARE = "change_clearing.share"
_WANTED = "change_clearing.wanted"
# The model does not know how long the cleared cases would have stayed, so their effect is drawn within this share.
_REACH_SPREAD = 0.25
# They might have left this many steps sooner, which leaves nothing of the effect where stays are that short.
_STEPS_IN_DOUBT = 3
_LEAST_REACH = -0.15
_REACH = "change_clearing.reach"
# Keeps a divisor above 0.
_TINY = 1e-9


def add_clearing(draft: Draft, wanted: Expr) -> None:
    """Take cases out at the end of each step: from every stock its share, and within the ageing chain the oldest.

    Args:
        draft: The model, which is changed in place.
        wanted: How many cases are to go in a step.
    """
    if _WANTED in draft.equations:
        draft.redefine(_WANTED, draft.equations[_WANTED].expression + wanted)
        return
    draft.define(_WANTED, wanted, "cases/step")
    stocks = [equation for equation in draft.equations.values() if _holds_cases(equation)]
    level = {stock.name: call("max", 0, stock.expression) for stock in stocks}
    draft.define(_REACH, Number(1.0))
    share_in_doubt = _STEPS_IN_DOUBT / max(draft.parameters["usual_stay"].value, _TINY)
    draft.doubts[_REACH] = (max(1 - _REACH_SPREAD - share_in_doubt, _LEAST_REACH), 1 + _REACH_SPREAD)
    draft.define(CLEARED, call("min", Ref(_WANTED) * call("max", 0, Ref(_REACH)), level[STOCK]), "cases/step")
    draft.define(_SHARE, Ref(CLEARED) / call("max", level[STOCK], _TINY))

    taken = {name: Ref(_SHARE) * level[name] for name in level}
    # Each stage of the chain gives what it has, and leaves the rest to the next younger one.
    oldest_first = _stages_oldest_first(stocks)
    still_to_take = Ref(_SHARE) * total(level[name] for name in oldest_first)
    for name in oldest_first:
        left_for_stage = f"change_clearing.left_for_{name}"
        draft.define(left_for_stage, still_to_take, "cases/step")
        taken[name] = call("min", level[name], Ref(left_for_stage))
        still_to_take = Ref(left_for_stage) - Ref(_outflow(name))

    for stock in stocks:
        if stock.name != STOCK:
            draft.define(_outflow(stock.name), taken[stock.name], "cases/step")
        draft.redefine(stock.name, _balance_with_clearing(stock))


def _holds_cases(equation: Equation) -> bool:
    if not flows_of(equation):
        return False
    return bool(equation.contents) or split_name(equation.name)[0] == STOCK


def _stages_oldest_first(stocks: list[Equation]) -> list[str]:
    ages = {}
    for stock in stocks:
        contents = stock.contents
        if contents and contents.stock == STOCK and contents.age_from:
            ages[stock.name] = contents.age_from
    return sorted(ages, key=lambda name: -ages[name])


def _balance_with_clearing(stock: Equation) -> Expr:
    signs = flows_of(stock) or {}
    inflows = [flow for flow, sign in signs.items() if sign == 1]
    outflows = [flow for flow, sign in signs.items() if sign == -1]
    return balance(stock.name, inflows, [*outflows, _outflow(stock.name)])


def _outflow(stock: str) -> str:
    return CLEARED if stock == STOCK else f"change_clearing.from_{stock}"

"""What an answer about people rests on, in sentences."""

from pmsd_assets.discovery.capacity.pools import Pool, pools_of
from pmsd_assets.forecast.influence import PEOPLE
from pmsd_assets.sdlog.head_counts import ROSTER, head_count_among
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.levers.pool_levers import has_assumed_staff


def basis_sentence(baseline: Baseline) -> str:
    """How full the pools are where the log shows that, and else what people do to the pace."""
    given = baseline.study.whatif.capacity.utilisation
    if given and baseline.pool_names:
        return f"The effect of people rests on their being {given:.0%} full, as was given."
    sentences = []
    measured = [pool for pool in _pools(baseline) if pool.is_measured]
    if measured:
        loads = ", ".join(f"{pool.title} {pool.utilisation:.0%}" for pool in measured)
        shown = f"how full people are: {loads}"
        if len(baseline.pool_names) == 1:
            shown = f"the desk to be {measured[0].utilisation:.0%} full"
        sentences.append(f"The effect of people rests on the waits in the log, which show {shown}.")
    if any(influence.cause == PEOPLE for influence in baseline.influences):
        trials = baseline.fitted.influences
        opening = "Elsewhere the log shows no queue." if measured else "The log shows no queue for staff."
        sentences += [opening, trials.loc[trials["cause"] == PEOPLE, "reason"].iloc[0]]
    head_count = head_count_among(baseline.study.model.exogenous)
    if head_count and baseline.fitted.equations["family"].str.endswith("_driven").any():
        sentences.append(f"Beyond that, the exogenous {head_count} drives the pace as it was fitted to.")
    return " ".join(sentences)


def team_sentence(baseline: Baseline) -> str:
    """Such as `The team counts as 9.5 people. ...`; '' for a model without pools."""
    pools = _pools(baseline)
    if not pools:
        return ""
    if has_assumed_staff(baseline.draft):
        return "The log names nobody, so changes to the team are in per cent. For heads, give --people or a roster."
    people = sum(baseline.draft.parameters["usual_staff" + pool.scope].value for pool in pools)
    source = " by the roster" if ROSTER in baseline.table else ""
    sentence = f"The team counts as {people:,.1f} people on a usual day{source}."
    for pool in pools:
        if pool.regulars >= 0:
            where = "" if len(pools) == 1 else f" in {pool.title}"
            sentence += f" Lately, {pool.regulars:g} worked{where} nearly every week"
            sentence += f", and {pool.part_timers:g} more now and then." if pool.part_timers else "."
            if pool.away:
                sentence += f" The last week lacked {pool.away:g} of the regulars."
    return sentence


def _pools(baseline: Baseline) -> list[Pool]:
    return pools_of(baseline.fitted.capacity) if baseline.pool_names else []

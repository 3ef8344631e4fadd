"""Identifiers that Vensim, XMILE and PySD all take for a variable."""

import re
import unicodedata

# In characters, before the prefix or number that a name may need.
_LONGEST_STEM = 120
_OF_BOTH = """abs arccos arcsin arctan cos cosh delay1 delay3 exp forecast if ln log lookup max min pulse ramp sin sinh
    sqrt step sum tan tanh time trend then else mean rank pi inf time_step initial_time final_time saveper"""
_OF_VENSIM = """active_initial allocate_available allocate_by_priority delay1i delay3i delay_batch delay_conveyor
    delay_fixed delay_information delay_material delay_n delay_profile demand_at_price depreciate_straightline elmcount
    find_market_price find_zero game gamma_ln get_data_at_time get_time_value if_then_else initial integ integer
    internal_rate_of_return invert_matrix lookup_area lookup_backward lookup_extrapolate lookup_forward lookup_invert
    lookup_slope marketp message modulo npv npve power prod pulse_train quantum queue_age_average queue_age_in_range
    queue_age_oldest queue_fifo random_0_1 random_beta random_binomial random_exponential random_gamma random_lookup
    random_negative_binomial random_normal random_pink_noise random_poisson random_triangular random_uniform
    random_weibull reinitial sample sample_if_true shift_if_true simultaneous sinteg smooth smooth3 smooth3i smoothi
    smooth_n sshape supply_at_price time_base time_shift vector_select vmax vmin with_lookup xidz zidz"""
_OF_XMILE = """beta binomial cgrowth clocktime coswave counter ctflow ctmax ctmean ctmin ctstddev cycletime delay delayn
    derivn dt endval exprnd factorial forcst fv gamma gammaln geometric history init int interpolate invnorm irr log10
    logistic lognormal lookuparea lookupinv lookupmean montecarlo nan negbinomial normal normalcdf ostate pareto pause
    percent pmt poisson previous pv qelem qlen random rework rootn round runcount safediv self sensiruncount sign
    sinwave size smth1 smth3 smthn starttime stddev stoptime throughput transtime triangular uniform weibull floor"""
RESERVED = frozenset(f"{_OF_BOTH} {_OF_VENSIM} {_OF_XMILE}".split())


def model_names(names: list[str]) -> dict[str, str]:
    """Distinct identifiers of plain letters, digits and _, so that no user's text can act as model code.

    Args:
        names: Any texts.

    Returns:
        By text, its identifier in lower case. One that is a function's, or taken, gets a number.
    """
    result = {}
    taken = set(RESERVED)
    # Names that are identifiers already go first, and so stay as they are.
    for name in sorted(names, key=lambda name: not re.fullmatch(r"[a-z0-9_]+", name)):
        stem = stem_of(name)
        candidate = stem
        number = 1
        while candidate in taken:
            number += 1
            candidate = f"{stem}_{number}"
        taken.add(candidate)
        result[name] = candidate
    return result


def stem_of(name: str) -> str:
    """The identifier of a text, if nothing else has it: `stock[activity=Révision]` gives stock_revision."""
    short = re.sub(r"\[(activity|organisation|group)=", "[", name)
    letters = unicodedata.normalize("NFKD", short)
    unaccented = re.sub(r"[\u0300-\u036f]", "", letters).lower()
    stem = re.sub(r"[^a-z0-9]+", "_", unaccented)[:_LONGEST_STEM].strip("_")
    # No identifier is empty or begins with a digit, and PySD takes the first letters of the others for an operator.
    if re.match(r"\d|not|and|or|mod|if|$", stem):
        return f"v_{stem}".strip("_")
    return stem

"""From a file to equations that can be trusted.

Orders, fixed delays and the clock are numbers that depend on the model's own initial values. So a file is translated
three times. The first pass has stand-ins for them all, and gives the clock. The second gives the orders and delays.
The third uses them.
"""

from pmsd_assets.equations.equation import algebraic_loop, flows_of
from pmsd_assets.errors import InputError
from pmsd_assets.sd.reading.builder import Builder
from pmsd_assets.sd.reading.equation_draft import Setting
from pmsd_assets.sd.reading.source import DT, SAVE_EVERY, Source, unsupported


def translated(source: Source, setting: Setting) -> Builder:
    """The file's equations.

    Args:
        source: The file, as it is written.
        setting: Its names, inputs and clock in our model.

    Raises:
        InputError: For what cannot be read, or cannot be run as the file asks.
    """
    with_stand_ins = Builder(source, setting)
    with_clock = Builder(source, setting, sketch=with_stand_ins)
    built = Builder(source, setting, sketch=with_clock)
    _refuse_algebraic_loop(built)
    _refuse_varying_clock(built)
    _refuse_other_methods(built)
    return built


def _refuse_algebraic_loop(built: Builder) -> None:
    if loop := algebraic_loop(list(built.equations.values())):
        names = " -> ".join(dict.fromkeys(map(built.spelled, loop)))
        cause = f"{names} is an algebraic loop: each needs the next within the same step"
        raise InputError(built.source.file, cause, "Put a stock or a delay in it.")


def _refuse_varying_clock(built: Builder) -> None:
    for role in (DT, SAVE_EVERY):
        if role in built.varying:
            refusal = unsupported("a value that changes during the run", "Make it a constant.")
            raise refusal.of(built.source.file, built.spelled(role))


def _refuse_other_methods(built: Builder) -> None:
    """While all flows are constant, every method gives what Euler's does."""
    if not built.source.method:
        return
    for equation in built.equations.values():
        flows = flows_of(equation) or {}
        if any(flow in built.varying for flow in flows):
            remedy = "Choose Euler, with a time step that is short enough."
            refusal = unsupported(f"integrating it by the method {built.source.method}", remedy)
            raise refusal.of(built.source.file, built.spelled(equation.name))

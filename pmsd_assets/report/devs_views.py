"""A Fuzzy-DEVS model in DEVS notation, and its mainstream as a timeline."""

import itertools

import numpy as np
import pandas as pd

from pmsd_assets.devs.atomic_models import ENDING, EXTERNAL
from pmsd_assets.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Chart, Series, shortened
from pmsd_assets.report.diagrams import main_edges
from pmsd_assets.report.drawing import Drawing
from pmsd_assets.report.wording import duration

_MOST_STATES, _MOST_STAGES, _MOST_COUPLINGS = 30, 60, 40
_OUTSIDE = ("outside",)


def atomic_svg(states: pd.DataFrame, transitions: pd.DataFrame) -> str:
    """Dashed arrows are internal transitions with their output, !x; solid ones are external, with their input, ?x."""
    visits = transitions.groupby("target")["frequency"].sum().reindex(states["state"]).fillna(np.inf)
    shown = states[states["state"].isin(visits.nlargest(_MOST_STATES).index)].set_index("state")
    graph, endings = (
        Drawing("LR" if len(shown) <= 6 else "TB"),
        set(transitions.loc[transitions["kind"] == ENDING, "source"]),
    )
    for state, row in shown.iterrows():
        advance = duration(row["time_advance"]) if np.isfinite(row["time_advance"]) else "∞"
        title = f"{state} {shortened(', '.join(row['activities']), 50)}"
        graph.node(state, title, f"ta = {advance}", shape="ellipse", margin=0.03, peripheries=1 + (state in endings))
    drawn = transitions[transitions["source"].isin(shown.index) & transitions["target"].isin(shown.index)]
    main = main_edges(drawn.groupby(["source", "target"])["frequency"].sum().to_dict(), extra=6)
    for row in drawn.drop_duplicates(["source", "target", "kind"]).itertuples():
        if (row.source, row.target) in main:
            is_external = row.kind == EXTERNAL
            event = (
                f"?{row.input}" if is_external else "!" + shortened(", ".join(shown.loc[row.source, "outputs"]) or "∅")
            )
            style = (
                {"style": "solid", "color": RED, "arrowhead": "diamond"}
                if is_external
                else {"style": "dashed", "color": BLUE}
            )
            graph.edge(row.source, row.target, f"\u00a0{event} {_mu(row.possibility)}", fontsize=10, **style)
    return graph.svg()


def coupled_svg(documents: list[str], couplings: pd.DataFrame) -> str:
    """The components, and each coupling with its greatest membership."""
    graph = Drawing()
    for name in documents:
        graph.node(name, name, shape="box", style="filled", fillcolor="#e8f1f8", height=0.7, width=1.4)
    graph.node(_OUTSIDE, "OPort", shape="cds")
    if (couplings["kind"] == "external_input").any():
        graph.node(None, "IPort", shape="cds")
    for name, rows in couplings[couplings["kind"] == "external_output"].groupby("sender"):
        graph.edge(name, _OUTSIDE, f"{rows['value'].nunique()} outputs", color=GREY)
    inward = couplings[couplings["kind"] != "external_output"]
    for (sender, receiver, value), best in (
        inward.groupby(["sender", "receiver", "value"], dropna=False)["membership"]
        .max()
        .nlargest(_MOST_COUPLINGS)
        .items()
    ):
        graph.edge(None if pd.isna(sender) else sender, receiver, f"{value} {_mu(best)}", color=RED)
    return graph.svg()


def timeline_chart(trace: pd.DataFrame) -> Chart | None:
    stages = trace.dropna(subset="activity").head(_MOST_STAGES)
    if stages.empty:
        return None
    hours, unit = (24, "days") if (stages["time"] + stages["stage_hours"]).max() > 96 else (1, "hours")
    colours = itertools.cycle((BLUE, ORANGE, GREEN, PURPLE, RED))
    series = [
        Series(
            name,
            (stages["stage_hours"] / hours).where(stages["document"] == name).to_numpy(),
            next(colours),
            lower=(stages["time"] / hours).to_numpy(),
        )
        for name in stages["document"].unique()
    ]
    return Chart(
        "bars", "The mainstream, stage by stage", stages["activity"].tolist(), series, f"{unit} since the start"
    )


def _mu(value: float) -> str:
    """Most possibilities are close to 1, and differ in late digits."""
    return f"{value:.2f}" if value < 0.99 else f"{value:.4f}"

"""A Fuzzy-DEVS model in DEVS notation, and its mainstream as a timeline."""

import itertools

import numpy as np
import pandas as pd

from pmsd_assets.devs.atomic_models import ENDING, EXTERNAL
from pmsd_assets.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Chart, Series, shortened
from pmsd_assets.report.diagrams import main_edges
from pmsd_assets.report.drawing import Drawing
from pmsd_assets.report.wording import duration

# A picture with more than these cannot be read.
_MOST_STATES = 30
_MOST_STAGES = 60
_MOST_COUPLINGS = 40
# A longer timeline is drawn in days.
_MOST_HOURS = 96
_OUTSIDE = ("outside",)


def atomic_svg(states: pd.DataFrame, transitions: pd.DataFrame) -> str:
    """Dashed arrows are internal transitions with their output, !x; solid ones are external, with their input, ?x."""
    visits = transitions.groupby("target")["frequency"].sum().reindex(states["state"]).fillna(np.inf)
    shown = states[states["state"].isin(visits.nlargest(_MOST_STATES).index)].set_index("state")
    graph = Drawing("LR" if len(shown) <= 6 else "TB")
    endings = set(transitions.loc[transitions["kind"] == ENDING, "source"])
    for state, row in shown.iterrows():
        advance = duration(row["time_advance"]) if np.isfinite(row["time_advance"]) else "∞"
        title = f"{state} {shortened(', '.join(row['activities']), 50)}"
        outlines = 2 if state in endings else 1
        graph.node(state, title, f"ta = {advance}", shape="ellipse", margin=0.03, peripheries=outlines)
    drawn = transitions[transitions["source"].isin(shown.index) & transitions["target"].isin(shown.index)]
    main = main_edges(drawn.groupby(["source", "target"])["frequency"].sum().to_dict(), extra=6)
    for row in drawn.drop_duplicates(["source", "target", "kind"]).itertuples():
        if (row.source, row.target) not in main:
            continue
        if row.kind == EXTERNAL:
            event = f"?{row.input}"
            style = {"style": "solid", "color": RED, "arrowhead": "diamond"}
        else:
            outputs = ", ".join(shown.loc[row.source, "outputs"])
            event = "!" + shortened(outputs or "∅")
            style = {"style": "dashed", "color": BLUE}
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
    memberships = inward.groupby(["sender", "receiver", "value"], dropna=False)["membership"].max()
    for (sender, receiver, value), best in memberships.nlargest(_MOST_COUPLINGS).items():
        graph.edge(None if pd.isna(sender) else sender, receiver, f"{value} {_mu(best)}", color=RED)
    return graph.svg()


def timeline_chart(trace: pd.DataFrame) -> Chart | None:
    stages = trace.dropna(subset="activity").head(_MOST_STAGES)
    if stages.empty:
        return None
    end = (stages["time"] + stages["stage_hours"]).max()
    unit = "days" if end > _MOST_HOURS else "hours"
    unit_hours = 24 if unit == "days" else 1
    starts = (stages["time"] / unit_hours).to_numpy()
    lengths = stages["stage_hours"] / unit_hours
    colours = itertools.cycle((BLUE, ORANGE, GREEN, PURPLE, RED))
    series = []
    for name in stages["document"].unique():
        own_lengths = lengths.where(stages["document"] == name).to_numpy()
        series.append(Series(name, own_lengths, next(colours), lower=starts))
    return Chart(
        "bars", "The mainstream, stage by stage", stages["activity"].tolist(), series, f"{unit} since the start"
    )


def _mu(value: float) -> str:
    """Most possibilities are close to 1, and differ in late digits."""
    return f"{value:.2f}" if value < 0.99 else f"{value:.4f}"

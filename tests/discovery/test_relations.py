import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from tests.support import assets, model_assets, series_table

STEPS = 300
SHAPES = {
    "linear": lambda x: x,
    "square": lambda x: (x + 3) ** 2,
    "exponential": lambda x: np.exp(0.8 * x),
    "saturating": lambda x: np.tanh(1.5 * x),
}


def wandering(random, persistence, steps=STEPS):
    series = lfilter([1], [1, -persistence], random.normal(size=steps))
    return series / series.std()


def trend_and_cycle(random):
    return random.uniform(1, 6) * np.linspace(0, 1, STEPS) + random.uniform(1, 3) * (np.arange(STEPS) % 7 < 5)


def relations(**variables):
    return model_assets(series_table(**variables), "relation_set")["relation_set"].table


def test_correlations_equal_those_of_the_libraries():
    import dcor

    random = np.random.default_rng(0)
    x, y = random.normal(size=(2, 60))
    y[[5, 20]] = np.nan
    matrix = model_assets(series_table(x=x, y=y), "correlation_matrix")["correlation_matrix"].table
    rows = matrix.query("source == 'x' and target == 'y'")
    assert rows["lag"].tolist() == list(range(11))
    for row in rows.itertuples():
        both = pd.DataFrame({"x": pd.Series(x).shift(row.lag), "y": y}).dropna()
        assert (row.steps, row.pearson) == pytest.approx((len(both), both["x"].corr(both["y"])))
        expected = dcor.distance_correlation(both["x"].to_numpy(), both["y"].to_numpy(), method="naive")
        assert row.distance_correlation == pytest.approx(expected)


def test_the_lag_is_bounded_to_keep_enough_steps():
    x, y = np.random.default_rng(0).normal(size=(2, 20))
    assert model_assets(series_table(x=x, y=y), "correlation_matrix")["correlation_matrix"].table["lag"].max() == 4


def test_planted_links_are_found_with_their_sign_and_lag():
    hits, kinds = [], []
    for seed in range(12):
        random, variables, planted = np.random.default_rng(seed), {}, []
        for name, shape in SHAPES.items():
            lag, sign = int(random.integers(0, 8)), random.choice([-1, 1])
            cause = wandering(random, random.uniform(0, 0.8), STEPS + lag)
            effect = shape(cause[:STEPS])
            variables[f"x_{name}"] = cause[lag:] + trend_and_cycle(random)
            noise = 0.7 * wandering(random, 0.3)
            variables[f"y_{name}"] = sign * effect / effect.std() + noise + trend_and_cycle(random)
            planted.append((name, lag, "+" if sign > 0 else "-"))
        found = {(r.source, r.target, r.lag, r.sign): r for r in relations(**variables).itertuples()}
        for name, lag, sign in planted:
            x, y = f"x_{name}", f"y_{name}"
            row = found.get((x, y, lag, sign)) or (None if lag else found.get((y, x, 0, sign)))
            hits.append(row is not None and (not lag or row.direction == "granger"))
            kinds.append(row is not None and (row.kind == "linear") == (name == "linear"))
    assert np.mean(hits) >= 0.9
    assert np.mean(kinds) >= 0.7


def test_a_shared_trend_and_weekly_cycle_make_no_relation():
    reported = 0
    for seed in range(12):
        random = np.random.default_rng(seed)
        variables = {f"v{i}": wandering(random, p) + trend_and_cycle(random) for i, p in enumerate([0, 0.5, 0.9, 1])}
        demand = (10 + np.arange(STEPS) / 5) * np.resize([1.4, 1.2, 1, 1, 0.9, 0.3, 0.05], STEPS)
        variables |= {f"count{i}": random.poisson(demand).astype(float) for i in range(3)}
        assert pd.DataFrame(variables).corr().to_numpy().mean() > 0.4
        reported += len(relations(**variables))
    assert reported / (12 * 21) <= 0.05


def test_a_u_shape_is_found_without_a_sign():
    random = np.random.default_rng(0)
    x = random.normal(size=STEPS + 2)
    found = relations(x=x[2:], y=x[:-2] ** 2 + 0.3 * random.normal(size=STEPS))
    assert found[["source", "lag", "kind", "sign"]].to_numpy().tolist() == [["x", 2, "nonlinear", "?"]]


def test_identities_are_marked_and_not_discovered(desk):
    found = assets(desk, "relation_set")["relation_set"].table
    into_stock = found[(found["target"] == "cases_in_process") & found["source"].str.endswith("_rate")]
    assert into_stock[["source", "kind", "sign"]].to_numpy().tolist() == [
        ["arrival_rate", "identity", "+"],
        ["finish_rate", "identity", "-"],
    ]
    assert found.loc[found["kind"] == "identity", "p_value"].isna().all()


def test_a_drawn_diagram_is_judged_link_by_link():
    random = np.random.default_rng(0)
    x, other, rare = random.normal(size=(3, 2001))
    rare[30:] = np.nan
    steps = series_table(x=x[1:], y=x[:-1] + random.normal(size=2000), other=other[1:], rare=rare[1:])
    drawn = [("x", "y", "+"), ("x", "y", "-"), ("other", "y", "+"), ("y", "x", None), ("rare", "y", "+")]
    model = {"drawn_cld": [dict(zip(("source", "target", "sign"), link, strict=True)) for link in drawn]}
    verdicts = model_assets(steps, "drawn_cld_check", model=model)["drawn_cld_check"].table["verdict"]
    assert verdicts.tolist() == ["supported", "rejected", "rejected", "rejected", "no evidence"]

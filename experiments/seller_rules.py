"""Backtest the seller's three rules, and measure what a cap absorbs of each catastrophe. Fills in docs/seller.md."""

import math

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from output import fill, folder

import quotasim as qs

OUT = folder("seller")
RULES = ("smoothing", "rolling", "bayes")
CALM = qs.load(
    "model-degradation", {"shocks": {}, "periods": 48, "replications": 100, "subscribers": 1000, "arrivals": 15}
)
SHOCK = {"shocks.a": {"probability": 0.03, "severity": 1.4, "duration": 2}}
WORLDS = {
    "Calm": {},
    "Drift of 1% a week": {"cost_drift": 0.01},
    "Cost jump of 30%": {"shocks.a": {"at": 24, "duration": math.inf, "cost": 1.3}},
    "Catastrophes": SHOCK,
    "Catastrophes, foreseen": SHOCK | {"seller.reserve.catastrophe": {"probability": 0.06, "size": 1.3, "duration": 2}},
}


def shown(entry: dict, key: str) -> str:
    low, high = entry[f"{key}_ci"]
    return f"{entry[key]:.2%} ({low:.2%} to {high:.2%})"


def backtest(settings: dict, rule: str, level: float = 0.99) -> qs.Results:
    return qs.run(CALM.updated(settings | {"seller.reserve.update": rule, "seller.reserve.level": level}), workers=2)


def calibration() -> pd.DataFrame:
    return pd.DataFrame(
        {"Rule": rule}
        | {
            f"{level:.0%} forecast exceeded": shown(
                backtest({"replications": 200}, rule, level).summary["backtest"], "exceedance_rate"
            )
            for level in (0.99, 0.95)
        }
        for rule in RULES
    )


def contest() -> pd.DataFrame:
    """The quantile score charges for capital held and for loss beyond it. Only the true VaR minimizes it."""
    rows = []
    for world, settings in WORLDS.items():
        for rule in RULES:
            results = backtest(settings, rule)
            test = results.summary["backtest"]
            periods = results.periods[results.periods["period"] >= test["first_period"]]
            gap = (periods["loss"] - periods["forecast_var"]) / periods["loss"].mean()
            scores = (gap.clip(lower=0) / 0.01 - gap).groupby(periods["replication"]).mean()
            rows.append(
                {"world": world, "rule": rule, "score": scores.mean(), "score_error": 1.96 * scores.sem()} | test
            )
    return pd.DataFrame(rows)


def draw(rows: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8.5, 4.2), layout="constrained")
    axes = figure.subplots()
    points = rows.assign(held=100 * rows["reserve_share"], exceeded=100 * rows["exceedance_rate"])
    sns.scatterplot(points, x="held", y="exceeded", hue="world", style="rule", s=90, ax=axes)
    axes.axhline(1, color="0.4", linestyle="--", linewidth=1)
    axes.set(xlabel="Reserve held, % of loss", ylabel="99% forecast exceeded, % of weeks", ylim=(0, None))
    sns.move_legend(axes, "upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def absorbed() -> pd.DataFrame:
    """Strike each catastrophe once, and set its cost with the cap against its cost with none."""
    rows = []
    for name in ("model-degradation", "viral-exploit", "liability-breach"):
        scenario = qs.load(
            name,
            {
                "oversample": 0,
                "seller": None,
                "periods": 12,
                "replications": 60,
                "shocks.*.probability": 0,
                "shocks.*.at": 3,
            },
        )
        uncapped = {"tiers.plan.cap": None} | (
            {"shocks.*.claims.exposure_cap": None} if name == "liability-breach" else {}
        )
        costs = []
        for world in (scenario.updated(uncapped), scenario):
            struck, calm = (
                qs.run(each, workers=2).periods.groupby("replication")["loss"].sum()
                for each in (world, world.updated({"shocks": {}}))
            )
            costs.append(struck - calm)
        kept = costs[1].mean() / costs[0].mean()
        error = 1.96 * (costs[1] - kept * costs[0]).sem() / costs[0].mean()
        dollars = [f"{each.mean():,.0f} ± {1.96 * each.sem():,.0f}" for each in costs]
        rows.append([f"`{name}`", *dollars, f"{1 - kept:.1%} ± {error:.1%}"])
    return pd.DataFrame(rows, columns=["Catastrophe", "Cost with no cap, $", "With the cap", "Absorbed"])


def pooling() -> pd.DataFrame:
    rows = []
    for copula in (None, "gaussian", "t", "clayton", "gumbel"):
        row = {"Copula": copula or "none"}
        for size in (250, 1000, 4000, 16_000):
            settings = {
                "subscribers": size,
                "replications": 1000,
                "level": 0.95,
                "dependence": copula and {"copula": copula, "tau": 0.05},
            }
            (entry,) = qs.run(qs.load("baseline", settings), workers=2).summary["periods"]
            low, high = (each / size for each in entry["tail_capital_ci"])
            row[f"n = {size:,}"] = f"{entry['tail_capital'] / size:.2f} ({low:.2f} to {high:.2f})"
        rows.append(row)
    return pd.DataFrame(rows)


def rare() -> str:
    scenario = qs.load("baseline", {"level": 0.999, "shocks.a": {"probability": 0.002, "severity": 2}})
    exact = qs.exact(scenario).summary["periods"][0]["tvar"]
    found = [qs.run(scenario.updated({"oversample": share}), workers=2).summary["periods"][0] for share in (0.5, 0)]
    texts = [
        f"${each['tvar']:,.0f} (${each['tvar_ci'][0]:,.0f} to ${each['tvar_ci'][1]:,.0f}), "
        f"{each['tvar'] / exact - 1:+.2%} off"
        for each in found
    ]
    return f"- Exact: ${exact:,.0f}.\n- With `oversample = 0.5`: {texts[0]}.\n- Without: {texts[1]}."


if __name__ == "__main__":
    sns.set_theme(style="whitegrid", palette="colorblind")
    fill("seller.md", "calibration", calibration())
    table = contest()
    table[["world", "rule", "exceedance_rate", "reserve_share", "score", "score_error"]].round(5).to_csv(
        OUT / "rules.csv", index=False
    )
    draw(table).savefig(OUT / "rules.png", dpi=100)
    ranked = pd.concat(rows.sort_values("score") for _, rows in table.groupby("world", sort=False))
    columns = {
        "World": ranked["world"],
        "Rule, best first": ranked["rule"],
        "Exceeded": [shown(row, "exceedance_rate") for _, row in ranked.iterrows()],
        "Reserve, share of loss": [shown(row, "reserve_share") for _, row in ranked.iterrows()],
        "Score": [f"{row.score:.3f} ± {row.score_error:.3f}" for row in ranked.itertuples()],
    }
    fill("seller.md", "contest", pd.DataFrame(columns))
    shares = absorbed()
    shares.to_csv(OUT / "absorbed.csv", index=False)
    fill("catastrophes.md", "absorbed", shares)
    fill("catastrophes.md", "pooling", pooling())
    fill("catastrophes.md", "rare", rare())

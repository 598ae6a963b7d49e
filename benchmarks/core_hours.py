"""What the published Core hours leave to reserve: the tables of docs/core.md."""

import pandas as pd
from measuring import CORE, DATA

import deliverability as dv

PAIRS = "BE-FR BE-NL DE-FR DE-NL AT-DE CZ-DE DE-PL CZ-PL AT-CZ CZ-SK PL-SK HU-SK AT-HU AT-SI HR-SI"
BORDERS = [pair.split("-") for pair in f"{PAIRS} HU-SI HR-HU HU-RO".split()]


def alone(domain, start, end):
    units = pd.DataFrame({"node": [start], "cost": 0, "p_max": 1e5})
    case = dv.Case(domain, units, reserve_demand=[(end, 1e5, 1)])
    result = dv.clear(case, "exact", energy=dv.Schedule(case, {}, links={"ALEGrO": 0}))
    assert dv.verify(result).deliverable
    return result.welfare


def hour(left_over):
    domain = left_over.relaxed()
    rule, best = (dv.extract_atc(domain, BORDERS, name) for name in ("iterative", "sum"))
    ac = rule[rule["link"].isna()]
    return {
        "worst negative margin (MW)": max(0, -left_over.ram.min()),
        "directed borders open alone, of 36": sum(
            alone(domain, *pair) >= 1 for pair in ac[["from", "to"]].to_numpy()
        ),
        "open in the iterative box": (ac["capacity"] >= 1).sum(),
        "sum of ATCs, iterative rule (MW)": rule["capacity"].sum(),
        "sum of ATCs, largest sum (MW)": best["capacity"].sum(),
    }


if __name__ == "__main__":
    positions = pd.read_csv(DATA / "core" / "day_ahead_2022_net_positions.csv", index_col=0)
    day_ahead, intraday = (
        dv.read_domains(CORE),
        dv.read_domains(DATA / "core" / "intraday_2025-01-01.csv"),
    )
    for name, domains in {
        "day-ahead": [day_ahead[time].after(row) for time, row in positions.iterrows()],
        "intraday": list(intraday.values()),
    }.items():
        table = pd.DataFrame(map(hour, domains))
        print(
            f"{name}: {len(table)} hours, {(table.iloc[:, 0] > 1).sum()} with a margin below -1 MW"
        )
        print(table.agg(["min", "median", "max"]).T.round().to_string(), "\n")

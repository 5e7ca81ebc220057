"""Seeded made-up rivers of a producer, for tests and benchmarks."""

import numpy as np

SHARES = np.array([0.38, 0.55, 0.72, 0.87, 1.0])  # of a unit's greatest flow
EFFICIENCIES = np.array([0.83, 0.895, 0.928, 0.93, 0.912])


def prices(rng, periods, step):
    """Two peaks a day, a cheaper weekend, and noise that lasts some hours."""
    hours = np.arange(periods) * step
    daily = 18 * np.exp(-(((hours % 24 - 8) / 2.5) ** 2)) + 34 * np.exp(-(((hours % 24 - 20) / 2.5) ** 2))
    noise = np.convolve(rng.normal(0, 14, periods + 3), np.ones(4) / 4, "valid")
    return (rng.uniform(35, 75) + daily - 14 * (hours // 24 % 7 > 4) + noise).round(2).tolist()


def chart(rng, flow, head):
    efficiencies = EFFICIENCIES + rng.uniform(-0.004, 0.004, 5)
    return [
        {
            "head": head * f,
            "points": np.transpose([SHARES * flow, 0.00981 * head * f * SHARES * flow * (efficiencies - off)]).tolist(),
        }
        for f, off in ((0.8, 0.015), (1, 0), (1.2, 0.01))
    ]


def producer(seed, plants=4, periods=168, step=1):
    """A chain with units, hill charts, curved levels, tailwater and starts."""
    rng = np.random.default_rng(seed)
    case = {"horizon": {"periods": periods, "step_hours": step}, "reservoirs": {}, "plants": {}}
    heads = rng.uniform(35, 120, plants).round()
    levels, passing = 20 + np.append(np.cumsum(heads[::-1])[::-1], 0), 0.0
    for j, head in enumerate(heads.tolist()):
        inflow = rng.uniform(35, 55) if j == 0 else rng.uniform(4, 12)
        passing, low, size = passing + inflow, rng.uniform(8, 30), rng.uniform(25, 40) if j == 0 else rng.uniform(3, 9)
        flow, rise, shares = passing * rng.uniform(1.9, 2.4), head * rng.uniform(0.04, 0.11), np.linspace(0, 1, 5)
        lake = {"volume_min": low, "volume_max": low + size, "inflow": inflow}
        lake["volume_initial"] = lake["volume_final"] = low + size * rng.uniform(0.5, 0.75)
        lake["level"] = np.transpose([low + size * shares, levels[j] + rise * (shares**0.75 - 0.6)]).tolist()
        small, count = rng.uniform(0.2, 0.3), int(rng.integers(1, 3))
        units = {"G1": {"curves": chart(rng, small * flow, head)}}
        units["G2"] = {"count": count, "curves": chart(rng, (1 - small) * flow / count, head)}
        plant = {"upstream": f"R{j}", "flow_max": flow, "head_loss": head * rng.uniform(0.01, 0.04) / flow**2}
        plant["production"] = {"kind": "units", "units": units}
        plant["commitment"] = {
            "start_cost": round(0.03 * flow * head),
            "min_up_hours": 2,
            "flow_min": 0.38 * small * flow,
        }
        if j + 1 < plants:
            delay = float(rng.choice([0, 0.5, 1, 2.5]))
            lake |= {"spill_to": f"R{j + 1}", "spill_delay_hours": delay}
            plant |= {"downstream": f"R{j + 1}", "delay_hours": delay, "flow_before": passing}
        if j + 1 == plants or rng.random() < 0.5:
            plant["tailwater"] = [[0, levels[j + 1]], [flow / 2, levels[j + 1] + 0.7], [2 * flow, levels[j + 1] + 2]]
        case["reservoirs"][f"R{j}"], case["plants"][f"P{j}"] = lake, plant
    return case | {"market": {"price": prices(rng, periods, step)}}


def smooth(seed, plants=10, periods=168, step=1, committed=False):
    """Branched rivers of up to ten plants, with one efficiency each, straight levels, losses, limits and delays."""
    rng, case = np.random.default_rng(seed), {"horizon": {"periods": periods, "step_hours": step}}
    case |= {"reservoirs": {}, "plants": {}, "market": {"price": prices(rng, periods, step)}}
    heads, inflows = rng.uniform(30, 90, plants).round().tolist(), rng.uniform(25, 50, plants).tolist()
    below = [min(j + int(rng.integers(1, 3)), j // 10 * 10 + 9, plants - 1) for j in range(plants)]
    levels, passing = [0.0] * plants, list(inflows)
    for j in reversed(range(plants)):
        levels[j] = heads[j] + (levels[below[j]] if below[j] > j else 20)
    for j, head in enumerate(heads):
        low, size, flow = rng.uniform(30, 80), rng.uniform(6, 11), 200 + passing[j] * rng.uniform(1.2, 1.6)
        lake = {"volume_min": low, "volume_max": low + size, "inflow": inflows[j]}
        lake["volume_initial"] = lake["volume_final"] = low + size / 2
        lake["level"] = [[low, levels[j] - 3], [low + size, levels[j] + 3]]
        plant = {"upstream": f"R{j}", "flow_max": flow, "head_loss": head * rng.uniform(0.01, 0.02) / flow**2}
        plant["production"] = {"kind": "efficiency", "efficiency": rng.uniform(0.85, 0.93)}
        limit = {"kind": "sqrt"} if j % 2 else {"kind": "linear", "slope": -2}
        plant["flow_limit"] = limit | {"nominal_flow": 0.95 * flow, "nominal_head": head}
        if committed:
            plant["commitment"] = {"flow_min": 0.35 * flow, "start_cost": round(0.03 * flow * head)}
        if below[j] > j:
            lake |= {"spill_to": f"R{below[j]}", "spill_delay_hours": round(rng.uniform(0, 3), 1)}
            plant |= {"downstream": f"R{below[j]}", "delay_hours": round(rng.uniform(0, 3), 1)}
            plant["flow_before"] = passing[j]
            passing[below[j]] += passing[j]
        else:
            plant["tailwater"] = 20
        case["reservoirs"][f"R{j}"], case["plants"][f"P{j}"] = lake, plant
    return case

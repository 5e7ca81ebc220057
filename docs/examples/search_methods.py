"""How far ga and epso fall short of the exact optimum on the four stations, over several seeds.

The one argument is the number of seeds, 10 by default.
"""

import sys

import hydromodels as hm

seeds = range(int(sys.argv[1]) if sys.argv[1:] else 10)
for name in ("four-stations-model-1", "four-stations-test-1"):
    optimum = hm.solve(name, "milp", gap=0).profit
    for method in ("ga", "epso"):
        for paper in (False, True):
            runs = [hm.solve(name, method, seed=seed, paper=paper) for seed in seeds]
            short = sorted(1 - run.profit / optimum for run in runs)
            print(
                f"{name} {method:4} {'printed' if paper else 'default'}: short by {short[0]:.2%} to {short[-1]:.2%}, "
                f"median {short[len(short) // 2]:.2%}; {sum(bool(run.violations) for run in runs)} with violations; "
                f"at most {max(run.seconds for run in runs):.1f} s"
            )

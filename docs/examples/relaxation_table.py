"""The error by iteration for four choices of the relaxation factor, as in García-González et al., Table II.

With --lp the commitment is relaxed, which takes seconds instead of minutes.
"""

import sys

import pandas as pd

import hydromodels as hm

FACTORS = {"1.3": 1.3, "1": 1, "0.7": 0.7, "0.7, 0.7, 0.9, 1": [0.7, 0.7, 0.9, 1]}
# HiGHS cannot close this MILP's gap, so each one stops at its root, and the commitment
# changes only for one that is a fifth cheaper. Neither setting depends on the machine's speed.
SETTINGS = {"discrete": False} if "--lp" in sys.argv else {"gap": 0.2, "solver_options": {"mip_max_nodes": 1}}

errors = {}
for label, factor in FACTORS.items():
    result = hm.solve("ten-reservoir-chain", "iterative", relaxation=factor, max_iterations=12, **SETTINGS)
    errors[label] = result.history.set_index("iteration")["error"]
    print(f"{label}: {result.status}, profit {result.profit:,.0f}")
print(pd.DataFrame(errors).to_string(float_format="{:.2%}".format, na_rep="-"))

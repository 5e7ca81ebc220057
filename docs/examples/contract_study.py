"""Energy delivered by tariff period, as in Mariano et al. (bilateral market), section 5.

The one argument is the number of storage levels for dp, 400 by default.
"""

import sys

import hydromodels as hm

result = hm.solve("six-unit-contract", "dp", states=int(sys.argv[1]) if sys.argv[1:] else 400)
print(result)
print(result.contract.round(3).to_string(index=False))
print(f"In all: {result.contract['delivered_mwh'].sum() / result.contract['contracted_mwh'].sum():.1%}")
print(
    hm.powerhouse_table(result.case, "station", heads=[26, 33], powers=[2, 8, 16])[["head", "power", "flow", "units"]]
)

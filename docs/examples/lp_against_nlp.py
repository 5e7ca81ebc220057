"""The NLP's gain over the LP, as in Mariano et al. (head-sensitive), Table 1. Also draws the README's picture."""

import hydromodels as hm

comparison = hm.compare("head-sensitive-cascade", ["lp", "nlp", "auto"])
print(comparison)
hm.plots.storage({method: comparison.results[method] for method in ("lp", "nlp")}).savefig("storage.png", dpi=110)

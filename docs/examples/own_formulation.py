"""A power variant of your own: the triangle method over flow and volume, compared with the package's."""

from itertools import product

import numpy as np
import pyomo.environ as pyo

import hydromodels as hm

FLOWS, VOLUMES = 3, 3  # grid points


def triangles(block, curve):
    """Flow, volume and power are one weighted mean of the corners of one triangle."""
    periods = block.flow.index_set()
    flows, volumes = np.linspace(0, curve.flows[1], FLOWS), np.linspace(*curve.volumes, VOLUMES)
    corners = list(product(range(FLOWS), range(VOLUMES)))
    cells = list(product(range(FLOWS - 1), range(VOLUMES - 1)))
    faces = [{(i, j), (i + 1, j + 1), corner} for i, j in cells for corner in ((i + 1, j), (i, j + 1))]
    block.weight = pyo.Var(periods, corners, bounds=(0, 1))
    block.face = pyo.Var(periods, range(len(faces)), domain=curve.domain)

    def mean(t, value):
        return sum(float(value(flows[i], volumes[j])) * block.weight[t, i, j] for i, j in corners)

    @block.Constraint(periods, corners)
    def on_the_face(b, t, i, j):
        return b.weight[t, i, j] <= sum(b.face[t, k] for k, face in enumerate(faces) if (i, j) in face)

    block.one_face = pyo.Constraint(periods, rule=lambda b, t: sum(b.face[t, :]) == 1)
    block.weights = pyo.Constraint(periods, rule=lambda b, t: sum(b.weight[t, :, :]) == 1)
    block.flows = pyo.Constraint(periods, rule=lambda b, t: b.flow[t] == mean(t, lambda q, v: q))
    block.volumes = pyo.Constraint(periods, rule=lambda b, t: curve.volume(t) == mean(t, lambda q, v: v))
    block.power = pyo.Expression(periods, rule=lambda b, t: mean(t, curve.at))


TRIANGLES = hm.formulations.MILP.but(power=triangles)

if __name__ == "__main__":
    comparison = hm.compare("starter", {"lp": {}, "milp": {}, "triangles": TRIANGLES, "auto": {}}, gap=1e-3)
    print(comparison)

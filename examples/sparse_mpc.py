"""MPC on G itself, with a probability for each cell, played on 10,000 simulated refrigerators."""

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from scipy.optimize import linprog

import hybridagg as ha

scenario = ha.define_scenario(
    load="refrigerator",
    duration="80 min",
    output_step="2 min",
    population={"count": 10_000, "parameters": {"time_constant": {"uniform": [2.5, 3.5]}}},
    inputs={"door_rate": 0},
)
model = ha.assemble(scenario, max_cells=300, check=False)
G, C = model.matrices()
power, n, horizon = C[model.rows.index("power_kw")], len(model.start), 8
minutes = 2 * np.arange(1, 40 + horizon)
wanted = power @ model.start * (1 + 0.25 * np.sin(minutes / 40 * 2 * np.pi))

# With u = p * q, the units that are told in each cell, a broadcast is linear: q + (B - I) u.
commands, identity = ("switch_on", "switch_off"), sparse.eye_array(n)
moves = sparse.hstack([model.command(name) - identity for name in commands], "csr")
told = sparse.hstack([identity, identity])

# Each step has the unknowns q, u, and the power's excess and shortfall at its end.
after = sparse.hstack([identity, moves, sparse.csr_array((n, 2))])
before = sparse.eye_array(n, 3 * n + 2)
tracking = power @ G @ after + np.append(np.zeros(3 * n), [-1, 1])
within = sparse.hstack([-identity, told, sparse.csr_array((n, 2))])  # u <= q
steps, last = sparse.eye_array(horizon), sparse.eye_array(horizon, k=-1)
dynamics = sparse.kron(steps, before) - sparse.kron(last, G @ after)
equal = sparse.vstack([dynamics, sparse.kron(steps, tracking[None])])
cost = np.tile(np.repeat([0, 0.01, 1], [n, 2 * n, 2]), horizon)  # A switch costs as much as 10 W.


def probabilities(q, ahead):
    known = np.concatenate([q, np.zeros(n * (horizon - 1)), ahead])
    plan = linprog(cost, sparse.kron(steps, within), np.zeros(n * horizon), equal, known)
    return (plan.x[n : 3 * n].reshape(2, n) / np.maximum(q, 1e-9)).clip(0, 1)


plant, drawn = ha.make_stepper(scenario, "units"), []
for k in range(40):
    p = probabilities(model.density(plant), wanted[k : k + horizon])
    plant.apply(commands=dict(zip(commands, map(model.per_cell, p), strict=True)))
    plant.advance("2 min")
    drawn.append(plant.read()["power_kw"])
missed = np.sqrt(np.mean((drawn - wanted[:40]) ** 2)) / np.mean(drawn)
print(f"{n} cells; {missed:.1%} off, with {plant.switches / 10_000:.1f} switches for each unit")

figure = Figure(figsize=(7, 3.2), layout="constrained")
axes = figure.subplots()
axes.plot(minutes[:40], wanted[:40], color="grey", label="wanted")
axes.plot(minutes[:40], drawn, ".", label="simulated units")
axes.set(xlabel="time (min)", ylabel="power (kW)")
axes.legend()
figure.savefig("sparse_mpc.png")

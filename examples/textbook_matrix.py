"""The textbook's bin model of a TCL: upwind on 12 bins in each mode, for three clusters."""

import numpy as np
from matplotlib.figure import Figure

import hybridagg as ha

scenario = ha.define_scenario(
    load="refrigerator",
    duration="1 h",
    output_step="20 s",
    population={"count": 1000, "parameters": {"time_constant": {"uniform": [2, 4]}}},
    inputs={"door_rate": 0},
)
bins = {"temperature": {"range": [2.5, 5.5], "bins": 12}}
G, C = ha.assemble(scenario, "upwind", clusters=3, grid=bins, check=False).matrices()
print(G.shape, abs(G.sum(axis=0) - 1).max())  # Each column sums to 1.

figure = Figure(figsize=(5.4, 4.6), layout="constrained")
axes = figure.subplots()
shares = axes.imshow(np.ma.masked_equal(G.toarray(), 0), vmin=0, vmax=1)
for edge in range(12, 72, 12):
    for line in (axes.axhline, axes.axvline):
        line(edge - 0.5, color="grey", linewidth=1.5 if edge == 36 else 0.4)
names = [f"{mode} {cluster}" for mode in ("off", "on") for cluster in range(3)]
axes.set_xticks(np.arange(6) * 12 + 5.5, names)
axes.set_yticks(np.arange(6) * 12 + 5.5, names)
axes.set(xlabel="from (mode and cluster)", ylabel="to")
figure.colorbar(shares, shrink=0.8, label="share of the units in a step")
figure.savefig("textbook_matrix.png")

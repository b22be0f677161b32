"""Consolidation settlement under the centre of a circular tank on layers of clay. Units are kN and m."""

import numpy as np

TOP, BOTTOM, UNIT_WEIGHT, PRECONSOLIDATION = np.loadtxt("settlement_layers.csv", delimiter=",", skiprows=1).T
SLICES = 10
RECOMPRESSION = 0.15  # of the compression ratio


def settlement(pressure, compression, yield_factor, radius):
    """`pressure` and `yield_factor` have a value for each sample, and `compression` a row of them for each layer."""
    layers = np.zeros_like(compression)
    overburden = 0.0
    for layer, thickness in enumerate((BOTTOM - TOP) / SLICES):
        for depth in TOP[layer] + thickness * (np.arange(SLICES) + 0.5):
            before = overburden + UNIT_WEIGHT[layer] * (depth - TOP[layer])
            after = before + pressure * (1 - (1 + (radius / depth) ** 2) ** -1.5)  # Boussinesq
            yields = np.clip(before + yield_factor * PRECONSOLIDATION[layer], before, after)
            strain = RECOMPRESSION * np.log10(yields / before) + np.log10(after / yields)
            layers[layer] += compression[layer] * strain * thickness
        overburden += UNIT_WEIGHT[layer] * thickness * SLICES
    return {"total": layers.sum(axis=0), "layers": layers}

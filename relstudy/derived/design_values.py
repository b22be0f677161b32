"""A design point gives each variable's design value, and with its characteristic value a partial factor."""

import numpy as np
import xarray as xr

LOAD, RESISTANCE, NEGLIGIBLE = "load", "resistance", "negligible"
_LEAST_SHARE = 0.05
"""Below this share of the largest α, its sign says little, and a load could become a resistance with a large γ."""


def design_values(group: xr.Dataset) -> xr.Dataset:
    """Returns `design_point`, `characteristic`, `alpha`, `partial_factor`, `role` and `code_factor`, over `variable`.

    Codes multiply a load by its factor and divide a resistance by its own, so `code_factor` is the characteristic value
    over the design value for a variable whose size helps. It is NaN if the two values differ in sign, or if the
    variable is negligible.
    """
    found = group[["design_point", "alpha", "partial_factor"]].reset_coords(drop=True)
    factor, alpha = found["partial_factor"], found["alpha"]
    characteristic = found["design_point"] / factor.where(factor != 0)
    harms = alpha.where(~(characteristic < 0), -alpha) > 0
    matters = abs(alpha) > _LEAST_SHARE * abs(alpha).fillna(0).max("variable")
    role = alpha.copy(data=np.select([alpha.isnull(), ~matters, harms], ["", NEGLIGIBLE, LOAD], RESISTANCE))
    factor = factor.where((factor > 0) & matters)
    return found.assign(characteristic=characteristic, role=role, code_factor=factor.where(harms, 1 / factor))

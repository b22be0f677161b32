"""A design point gives each variable's design value, and with its characteristic value a partial factor."""

import xarray as xr


def design_values(group: xr.Dataset) -> xr.Dataset:
    """Returns `design_point`, `characteristic`, `alpha`, `partial_factor` and `code_factor`, over `variable`.

    Codes multiply a load by its factor and divide a resistance by its own, so `code_factor` is the characteristic value
    over the design value for a variable whose size helps. It is NaN if the two values differ in sign.
    """
    found = group[["design_point", "alpha", "partial_factor"]].reset_coords(drop=True)
    factor = found["partial_factor"]
    characteristic = found["design_point"] / factor.where(factor != 0)
    factor = factor.where(factor > 0)
    code = factor.where(found["alpha"] * characteristic >= 0, 1 / factor)
    return found.assign(characteristic=characteristic, code_factor=code)

"""A method that is asked for sensitivities adds these results."""

from relstudy.estimate import ENDS, Quantity

OF_COMPONENTS = {
    "dbeta_dmean": "derivative of beta by the mean, with the sd held",
    "dbeta_dsd": "derivative of beta by the sd, with the mean held",
    "failure_sobol_first": "first-order Sobol index of failing",
}
WHOLE = Quantity(
    "group_failure_sobol_least", "first-order index that a vector has at least, taken as a whole", ("group",)
)
SPREAD = Quantity("sensitivity_sd", "sd that the derivatives refer to, which takes their units away", ("variable",))
REASON = Quantity("sensitivity_message", "why sensitivities are missing")

QUANTITIES = (
    *(
        Quantity(f"{prefix}{name}{end}", text.format(f"{long_name}{summed}"), (dim,))
        for prefix, dim, summed in (("", "variable", ""), ("group_", "group", ", summed over a vector"))
        for name, long_name in OF_COMPONENTS.items()
        for end, text in ENDS.items()
    ),
    WHOLE,
    SPREAD,
    REASON,
)

"""Gives every measured figure in the docs: speed first, which needs an idle machine, then accuracy."""

import subprocess
import sys

SPEED = (
    "resistance_load",
    "distributions",
    "dependence",
    "building",
    "dynamics",
    "records",
    "slow_model",
    "overheads",
    "scale",
    "many_variables",
    "ageing",
    "sobol",
)
ACCURACY = (
    "subset_accuracy",
    "pam_accuracy --euler",
    "auto_dynamic",
    "dependence_accuracy",
    "ageing_accuracy",
    "evidence",
    "fits",
    "quotes",
    "surrogate",
    "active_learning",
    "statistics_accuracy",
    "design",
    "sensitivities",
    "risk_coverage",
    "calibration",
)

for script in (*SPEED, *ACCURACY):
    print(f"## python -m benchmarks.{script}\n", flush=True)
    subprocess.run([sys.executable, "-m", *f"benchmarks.{script}".split()], check=True)

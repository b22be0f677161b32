"""A yielding oscillator of unit mass in OpenSeesPy. Any OpenSees model can take its place."""

import math

import openseespy.opensees as ops

STEP = 0.005  # s, at most


def build(ground, ground_dt, period, strength, hardening, damping):
    omega = 2 * math.pi / period
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(1, 0.0)
    ops.node(2, 0.0, "-mass", 1.0)
    ops.fix(1, 1)
    ops.uniaxialMaterial("Steel01", 1, strength, omega**2, hardening)
    ops.element("zeroLength", 1, 1, 2, "-mat", 1, "-dir", 1)
    ops.rayleigh(2 * damping * omega, 0.0, 0.0, 0.0)
    ops.timeSeries("Path", 1, "-dt", ground_dt, "-values", *ground.tolist())
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-10, 20)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")


def respond(ground, ground_dt, period, strength, hardening, damping):
    build(ground, ground_dt, period, strength, hardening, damping)
    parts, peak = math.ceil(round(ground_dt / STEP, 6)), 0.0
    for _ in range(parts * (len(ground) - 1)):
        if ops.analyze(1, ground_dt / parts):
            raise RuntimeError(f"no convergence at {ops.getTime():.3f} s")
        peak = max(peak, abs(ops.nodeDisp(2, 1)))
    return {"peak": peak, "ductility": peak * (2 * math.pi / period) ** 2 / strength}

"""This shear building in plain NumPy, vectorised across samples, checks the kernel's results and its speed."""

import numpy as np


def ground_basis(
    harmonics, times, amplitude=0.1, first_frequency=1.0, frequency_step=0.1, rise=2.0, hold_until=10.0, decay=0.1
):
    """Returns the matrix that turns `psi` into the ground's acceleration at each time."""
    phase = 2 * np.pi * np.outer(times, first_frequency + frequency_step * np.arange(harmonics))
    envelope = np.where(times > hold_until, np.exp(-decay * (times - hold_until)), 1.0)
    envelope[times < rise] = times[times < rise] / rise
    return amplitude * envelope[:, None] * np.stack([np.cos(phase), np.sin(phase)], axis=2).reshape(len(times), -1)


def peaks(ground, dt, mass, stiffness, hardening, yield_drift, damping):
    """Returns the peaks of the drifts and of the roof, by velocity Verlet in the floors' displacements.

    `ground` is `(steps, n)`.
    """
    storeys, n = mass.shape
    dashpot = 2 * damping * np.sqrt(mass * (stiffness + hardening))
    strength = stiffness * yield_drift
    # Row 0 of the floors is the ground, and the last row of the shears lies above the roof.
    x, v, guess, shear = np.zeros((4, storeys + 1, n))
    drift, plastic, peak = np.zeros((3, storeys, n))
    roof = np.zeros(n)
    for step, shaking in enumerate(ground):
        kick = ((shear[1:] - shear[:-1]) / mass - shaking) * (dt if step else dt / 2)
        v[1:] += kick
        x += dt * v
        guess[1:] = v[1:] + kick / 2
        before, drift = drift, x[1:] - x[:-1]
        plastic = np.minimum(np.maximum(plastic + stiffness * (drift - before), -strength), strength)
        shear[:-1] = plastic + hardening * drift + dashpot * (guess[1:] - guess[:-1])
        np.maximum(peak, abs(drift), out=peak)
        np.maximum(roof, abs(x[-1]), out=roof)
    return peak, roof

"""State equations that the user writes as formulas, driven by band-limited white noise."""

from relstudy.models.dynamics.settings import DynamicsSettings

__all__ = ["DynamicsSettings"]

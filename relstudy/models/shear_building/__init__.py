"""This model is a shear building with bilinear storeys under a random ground motion."""

from relstudy.models.shear_building.settings import ShearBuildingSettings

__all__ = ["ShearBuildingSettings"]

"""Evapotranspiration from an ensemble of TSEB, PT-JPL and a logistic evaporative fraction."""

from fluxcore.models.et.ensemble import Ensemble

__all__ = ["Ensemble"]

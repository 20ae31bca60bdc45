"""Gross primary production from a canopy's greenness and the day's light."""

from fluxcore.models.gpp.model import Gpp

__all__ = ["Gpp"]

"""The Water Deficit Index, and net CO2 flux from it (Holifield Collins et al. 2008)."""

from fluxcore.models.wdi.declarations import MOST_DEFICIT, MOST_RAIN, RELATIONS, WdiOptions
from fluxcore.models.wdi.model import Wdi

__all__ = ["MOST_DEFICIT", "MOST_RAIN", "RELATIONS", "Wdi", "WdiOptions"]

"""The microwave Emissivity Difference Vegetation Index (Min and Lin 2006)."""

from fluxcore.models.edvi.model import Edvi
from fluxcore.models.edvi.options import SENSORS
from fluxcore.models.edvi.results import RELATIONS

__all__ = ["RELATIONS", "SENSORS", "Edvi"]

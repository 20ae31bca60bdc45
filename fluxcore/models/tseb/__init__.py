"""The two-source energy balance, closed by Priestley-Taylor or by light-use efficiency."""

from fluxcore.models.tseb.lue import TsebLue
from fluxcore.models.tseb.model import TsebPt

__all__ = ["TsebLue", "TsebPt"]

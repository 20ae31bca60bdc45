"""MODIS's HDF4 files, which the GDAL in rasterio's wheels cannot read. Needs the `hdf4` extra."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from affine import Affine
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.imagery.indexing.downloads import File

RADIUS = 6371007.181
"""Metres, of the sphere under MODIS's sinusoidal grid."""
SINUSOIDAL = f"+proj=sinu +R={RADIUS} +units=m +no_defs"


class Granule:
    """An open HDF-EOS file. `name` is the one that it was published under, if its metadata says."""

    def __init__(self, science: Any) -> None:
        self._science = science
        attributes = science.attributes()
        self._structure = str(attributes.get("StructMetadata.0", ""))
        core = " ".join(str(text) for key, text in attributes.items() if "CoreMetadata" in key)
        stated = re.search(r'LOCALGRANULEID.*?VALUE\s*=\s*"([^"]+)"', core, re.DOTALL)
        self.name = stated[1] if stated else ""
        self.layers = list(science.datasets())

    def read(self, layer: str) -> tuple[NDArray, GeoBox]:
        """Raw counts. The file's own scale is not used: some products multiply by it, and others divide."""
        corners = re.findall(r"(?:UpperLeftPointMtrs|LowerRightMtrs)=\((.+),(.+)\)", self._structure)
        if "GCTP_SNSOID" not in self._structure or len(corners) != 2:
            raise ValueError("it does not hold one sinusoidal grid")
        (west, north), (east, south) = (map(float, corner) for corner in corners)
        values = self._science.select(layer).get()
        height, width = values.shape
        transform = Affine((east - west) / width, 0, west, 0, (south - north) / height, north)
        return values, GeoBox((height, width), transform, SINUSOIDAL)


@contextmanager
def open_granule(file: File) -> Iterator[Granule]:
    """Raises ImportError without pyhdf, and ValueError for a damaged file."""
    from pyhdf.error import HDF4Error
    from pyhdf.SD import SD

    try:
        with file.on_disk() as path:
            science = SD(path)
            try:
                yield Granule(science)
            finally:
                science.end()
    except HDF4Error as error:
        raise ValueError(str(error)) from None

"""`fluxcore index`: a STAC catalog of scenes as people download them."""

from pathlib import Path

from fluxcore.errors import InputError
from fluxcore.imagery.indexing import amsr2, cetb, gpm, landsat, landsat_l1, modis, sentinel2
from fluxcore.imagery.indexing.catalog import Index, check_target, write_catalog
from fluxcore.imagery.indexing.files import Finder, Workspace, list_files
from fluxcore.remote.storage import Store

FINDERS: tuple[Finder, ...] = tuple(
    module.find for module in (landsat, landsat_l1, sentinel2, modis, cetb, amsr2, gpm)
)
_EXPECTED = "LC08_L2SP_028031_20200715_20200912_02_T1_SR_B4.TIF"


def index_folder(folder: Path, out: Store) -> Index:
    """Catalog every scene in a folder, its subfolders and its archives, or in one archive."""
    if not folder.exists():
        raise InputError(f"There is no folder {folder}. Check the path.")
    check_target(out)
    workspace = Workspace(out)
    files = list_files(folder.resolve(), workspace)
    index = write_catalog((found for find in FINDERS for found in find(files, workspace)), workspace)
    if not index.items:
        seen = ", ".join(file.name for file in files[:3]) or "no files"
        advice = (
            f"Files must keep the names that they were published with, such as {_EXPECTED}; found {seen}."
        )
        raise InputError(" ".join([f"No scenes in {folder}.", *workspace.warnings[:3], advice]))
    return index

"""`fluxcore index`: a STAC catalog of scenes as people download them."""

from dataclasses import replace
from pathlib import Path

from fluxcore.errors import InputError
from fluxcore.imagery.indexing import (
    amsr2,
    appeears,
    cetb,
    earth_engine,
    gpm,
    hls,
    landsat,
    landsat_l1,
    modis,
    sentinel2,
)
from fluxcore.imagery.indexing.catalog import SceneIndex, check_target, write_catalog
from fluxcore.imagery.indexing.downloads import list_files
from fluxcore.imagery.indexing.findings import CONVERTED, Finder, Found, Workspace
from fluxcore.imagery.scenes import SIMULATED
from fluxcore.remote.storage import Store

FINDERS: tuple[Finder, ...] = (
    *(module.find for module in (landsat, landsat_l1, hls, sentinel2, appeears, modis, cetb, amsr2, gpm)),
    earth_engine.find,  # late, since it opens every GeoTIFF that is still unknown
    modis.explain_unnamed,
)
"""Each is shown the files that those before it did not know."""
_EXPECTED = "LC08_L2SP_028031_20200715_20200912_02_T1_SR_B4.TIF"
_OWN = "Rasters of your own need no index: name them in the recipe, under source.rasters"


def index_folder(folder: Path, out: Store, *, simulated: bool = False) -> SceneIndex:
    """Catalog every scene in a folder, its subfolders and its archives, or in one archive.

    With `simulated`, the items say that their scenes are, and so will every result made from them.
    """
    if not folder.exists():
        raise InputError(f"There is no folder {folder}. Check the path.")
    check_target(out)
    workspace = Workspace(folder.resolve(), out)
    files = list_files(folder.resolve(), out.href(CONVERTED), workspace.leave_out)
    scenes: list[Found] = []
    for find in FINDERS:
        scenes += find(workspace.unsettled(files), workspace)
        workspace.take(file for scene in scenes for file in scene.assets.values())
    if simulated:
        scenes = [replace(scene, properties={**scene.properties, SIMULATED: True}) for scene in scenes]
    items = write_catalog(scenes, workspace)
    unknown = workspace.account_for(files, (scene.id for scene in scenes))
    if items:
        workspace.leave_out(unknown, f"no product that fluxcore reads has such a name. {_OWN}")
        return SceneIndex(
            out.href("catalog.json"), items, workspace.warnings, sorted(workspace.unread_layers)
        )
    sentences = [f"No scenes in {folder}.", *workspace.warnings]
    if unknown or not workspace.warnings:
        seen = ", ".join(map(workspace.label, unknown or files[:3])) or "no files"
        sentences.append(
            f"Products are known by their published names, such as {_EXPECTED}; found {seen}. {_OWN}."
        )
    raise InputError(" ".join(sentences))

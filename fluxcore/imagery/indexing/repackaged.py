"""Gathers into scenes the layers of files that hold many, or that hold them in another form."""

from collections import defaultdict
from collections.abc import Iterator

from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from fluxcore.imagery.indexing.counts import NotCountsError, as_counts
from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, SceneFiles, Workspace
from fluxcore.imagery.products import Quality


class Repackaged:
    """Layers by scene. Each is converted to a GeoTIFF of its product's own counts as it is added."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._scenes: dict[str, Found] = {}
        self._rasters: dict[str, SceneFiles] = defaultdict(list)
        self._spoilt: set[tuple[str, object]] = set()

    def add(self, scene: Found, key: str, origin: object, file: File) -> None:
        """A file that is used as it is."""
        self._scenes[scene.id] = scene
        self._rasters[scene.id].append((key, origin, file))

    def convert(
        self,
        scene: Found,
        key: str,
        origin: object,
        file: File,
        values: NDArray,
        fills: list[float],
        grid: GeoBox,
    ) -> None:
        """One layer of `file`. Without its quality band a scene would map cloud, so all of it goes then."""
        name, layer = scene.layers[key]
        try:
            counts = as_counts(name, layer, values, fills)
        except NotCountsError as error:
            self.workspace.take([file])
            lost = name
            if isinstance(layer, Quality):
                self._spoilt.add((scene.id, origin))
                lost = scene.id
            self.workspace.warn(
                f"Left out {lost} of {self.workspace.label(file)}: {name} {error}. Export it unchanged, or "
                "give the file under source.rasters, with its unit and scale."
            )
            return
        self.add(scene, key, origin, self.workspace.convert(f"{scene.id}_{key}", counts, grid, file))

    def scenes(self) -> Iterator[Found]:
        for name, rasters in self._rasters.items():
            self.workspace.take(file for _, _, file in rasters)
            yield from self._scenes[name].holding([r for r in rasters if (name, r[1]) not in self._spoilt])

"""The files that GIS programs keep beside a map. They trust these over the map, so a new map must not inherit them."""

import os
from pathlib import Path

from spread._errors import notices
from spread._io.destinations import MAP_SUFFIXES

# After the whole name, as in run.tif.ovr: statistics and georeferencing, overviews, masks and attribute tables.
_AFTER_NAME = (
    *(".aux.xml", ".aux.json", ".aux", ".ovr", ".ovr.aux.xml"),
    *(".msk", ".msk.ovr", ".msk.aux.xml", ".vat.dbf", ".vat.cpg"),
)
# In place of a GeoTIFF's suffix, as in run.tfw.
_WORLD_FILES = (".tfw", ".tifw", ".tiffw")
_OF_ANY_FORMAT = (".wld", ".prj", ".aux", ".rrd")


def remove_sidecars(path: Path, replaced: bool) -> None:
    """`replaced` says whether an older file had this name."""
    for name in {path.absolute(), Path(os.path.realpath(path))}:
        for ending in _stale_endings(name, replaced):
            for sidecar in (name.with_name(name.stem + ending), name.with_name(name.stem + _upper_last(ending))):
                try:
                    if os.path.isfile(sidecar):
                        sidecar.unlink()
                except OSError as error:
                    notices.warning(
                        f"{sidecar}: describes an older map, and is still there ({error.strerror}); delete it"
                    )


def _upper_last(ending: str) -> str:
    head, dot, last = ending.rpartition(".")
    return head + dot + last.upper()


def _stale_endings(path: Path, replaced: bool) -> list[str]:
    """The endings to remove. run.prj may belong to run.asc or run.shp, and stays if there is such a file."""
    endings = [path.suffix + ending for ending in _AFTER_NAME]
    if path.suffix.lower() not in MAP_SUFFIXES:
        return endings
    try:
        namesakes = {
            other.suffix.lower() for other in path.parent.iterdir() if other.stem == path.stem and other != path
        }
    except OSError:
        return endings
    if namesakes.isdisjoint(MAP_SUFFIXES):
        endings += _WORLD_FILES
    if replaced and namesakes <= {*_WORLD_FILES, *_OF_ANY_FORMAT}:
        endings += _OF_ANY_FORMAT
    return endings

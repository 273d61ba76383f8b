"""GDAL's virtual rasters, over local files only.

A VRT can name a server or hold code. So GDAL never sees the file itself, but a copy that is made
of known elements, and whose sources are checked files.
"""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.formats.gdal import GdalDataset, open_dataset
from hsisr_cli.io.paths import VRT, identify
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import read_xml
from hsisr_cli.raster.grids import UnreadGridError, as_wkt

_DEEPEST = 6
_FILES = {"SourceFilename", "SourceDataset"}
_SYSTEMS = {"SRS", "SourceSRS", "TargetSRS"}
_UNUSED = {"Overview", "OverviewList", "Histograms", "GDALRasterAttributeTable", "CategoryNames"}
_ELEMENTS = {
    *_FILES,
    *_SYSTEMS,
    *"""VRTDataset GeoTransform Metadata MDI GCPList GCP VRTRasterBand MaskBand ColorInterp
    NoDataValue HideNoDataValue ColorTable Entry Description UnitType Offset Scale SimpleSource
    ComplexSource AveragedSource SourceBand SourceProperties SrcRect DstRect NODATA ScaleOffset
    ScaleRatio Exponent SrcMin SrcMax DstMin DstMax LUT ColorTableComponent UseMaskBand BlockXSize
    BlockYSize GDALWarpOptions WarpMemoryLimit ResampleAlg WorkingDataType Option Options
    Transformer ApproxTransformer MaxError BaseTransformer GenImgProjTransformer SrcGeoTransform
    SrcInvGeoTransform DstGeoTransform DstInvGeoTransform ReprojectTransformer
    ReprojectionTransformer BandList BandMapping SrcNoDataReal SrcNoDataImag DstNoDataReal
    DstNoDataImag SrcAlphaBand DstAlphaBand""".split(),  # noqa: SIM905
}
_ATTRIBUTES = set(
    """rasterXSize rasterYSize dataType band blockXSize blockYSize subClass relativeToVRT shared
    resampling xOff yOff xSize ySize RasterXSize RasterYSize DataType BlockXSize BlockYSize key name
    domain src dst dataAxisToSRSAxisMapping coordinateEpoch c1 c2 c3 c4 Id Info Pixel Line X Y
    Z""".split()  # noqa: SIM905
)
_CLASSES = (None, "VRTSourcedRasterBand", "VRTWarpedDataset", "VRTWarpedRasterBand")


def open_vrt(path: Path, name: str) -> FileSource:
    files = [path]
    source = open_dataset(GdalDataset(_checked_copy(path, name, files, 0), VRT), name)
    return replace(source, files=tuple(dict.fromkeys(files)))


def _checked_copy(path: Path, name: str, files: list[Path], depth: int) -> str:
    if depth > _DEEPEST:
        raise HsisrError(f"{name} refers to itself, or nests too many VRT files. Build it again.")
    root = read_xml(path)
    for parent in list(root.iter()):
        parent[:] = [e for e in parent if e.tag not in _UNUSED and e.get("format") != "xml"]
    for element in root.iter():
        odd = {element.tag} - _ELEMENTS or set(element.attrib) - _ATTRIBUTES
        if odd or element.get("subClass") not in _CLASSES:
            raise HsisrError(
                f"{name} uses {min(odd, default=element.get('subClass'))}, and hsisr reads only "
                "VRT files that arrange local images. If you trust it, convert it with: "
                "gdal_translate IN.vrt out.tif"
            )
        if element.tag in _SYSTEMS and element.text:
            try:
                element.text = as_wkt(element.text.strip())
            except UnreadGridError as problem:
                raise HsisrError(f"{name}: {problem}. Build it again.") from None
        elif element.tag in _FILES:
            element.text = _address(path, element, name, files, depth)
            element.set("relativeToVRT", "0")
    return ElementTree.tostring(root, encoding="unicode")


def _address(
    vrt: Path, element: ElementTree.Element, name: str, files: list[Path], depth: int
) -> str:
    text = (element.text or "").strip()
    is_remote = text.startswith(("/vsi", "//", "\\\\")) or "://" in text
    folders = (vrt.parent,) if element.get("relativeToVRT") == "1" else (Path.cwd(), vrt.parent)
    candidates = (folder / spelt for folder in folders for spelt in (text, text.replace("\\", "/")))
    file = None if is_remote else next((found for found in candidates if found.is_file()), None)
    if file is None:
        raise HsisrError(
            f"{name} refers to {text}, which is not a file on this machine. Download or unpack "
            "it, and build the VRT again."
        )
    files.append(file)
    kind = identify(file, text)
    if kind is VRT:
        return _checked_copy(file, name, files, depth + 1)
    driver = kind.driver
    if driver is None or (driver != "GTiff" and "?" in str(file)):
        raise HsisrError(f"{name} refers to {text}, which a VRT cannot hold here. Give that file.")
    # Naming the driver keeps GDAL from taking the file for a description of a server.
    return str(file) if driver == "GTiff" else f"vrt://{file}?if={driver}"

"""The options of the commands and of their functions: keyword, type, flag and text.

The flags, `--help`, the docstrings of the functions and docs/commands.md are all made from here.
A group's docstring is its heading, and a keyword's is its help, which editors show too.
The checks and the defaults themselves are in the dataclasses that take the values, such as those of
`pipeline.options`, and a test holds the two together. Types are quoted, so that `--help` imports
nothing heavy.
"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypedDict, TypeVar

from hsisr_cli.api.keywords import Option, options_of
from hsisr_cli.metrics.registry import METRICS

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping, Sequence

    from hsisr_cli.catalog.schema import CatalogLike, Edges, Geocoding
    from hsisr_cli.inputs.areas import AreaLike
    from hsisr_cli.io.guards import PathLike
    from hsisr_cli.metrics.scores import Peak
    from hsisr_cli.pipeline.evaluation.results import ByLabel
    from hsisr_cli.pipeline.opening import Image
    from hsisr_cli.pipeline.options import Align, BandChoice
    from hsisr_cli.pipeline.sensor_specs import Spec, Wavelengths
    from hsisr_cli.raster import Array
    from hsisr_cli.sensing.model import SensorModel
    from hsisr_cli.sensing.survey.known import AlignTo

    _T = TypeVar("_T")
    Each: TypeAlias = _T | Sequence[_T | None] | None


def _of_results(value: str, text: str) -> Option:
    return Option(f"[LABEL=]{value}", f"{text} In Python: or a dictionary by label.", repeats=True)


_VARIABLE = Option("NAME", "The variable to read from {} (MAT, NPZ, HDF5, netCDF, Zarr).")
_AXES = Option("ORDER", "The order of the axes in {}, such as bands,rows,cols.")
_NODATA = Option("VALUE", "The stored value that marks missing pixels in {}.", parse=float)
WAVELENGTHS = Option(
    "FILE|FIRST-LAST",
    "The band centres of {}, in place of its own: a list, or a range such as 400-1000.",
)
_MASK = Option(
    "FILE",
    "The bad pixels of {}, on any grid: a mask that is not zero on them, or a product's quality "
    "layer, such as Sentinel-2's SCL or Landsat's QA_PIXEL. In Python: an array will do too.",
)
_BANDS = Option(
    "BANDS",
    "Use only these bands of {}: numbers from 1 (1-7,9), names, or wavelengths (400-900nm). In "
    "Python: a list will do too.",
)
_SNR = Option("DB", "The SNR of {}; none for no noise.")
_PROGRESS = Option(help="Called with (done, total) steps, tiles or bytes.", flags=())
_COARSE, _SHARP = "the coarse image", "the sharp image"
_SHIFT = Option(
    "ROWS,COLS",
    "The misregistration: how many fine pixels further down and to the right the coarse image "
    "shows the scene.",
)


class OutputKeywords(TypedDict, total=False):
    """Outputs"""

    output_bands: Annotated["BandChoice | None", Option("BANDS")]
    """Keep only these bands: numbers from 1 (1-7,9), names, wavelengths (400-900nm), or good for
    all that hold signal."""
    dtype: Annotated[str, Option(("float32", "int16", "uint16", "input"), default="float32")]
    """The type to store; input is that of the coarse image. In Python: it needs `output`."""
    compress: Annotated[
        str | bool | None, Option(("deflate", "zstd", "lzw", "none"), alone="deflate")
    ]
    """Compress the result without loss; with deflate if no method is named. In Python: it needs
    `output`."""
    cog: bool
    """Write a cloud-optimised GeoTIFF with overviews. In Python: it needs `output`."""
    uncertainty: Annotated["bool | PathLike | None", Option("FILE")]
    """Also write each value's standard error. In Python: without `output`, give True, and the
    result holds them."""
    quality: Annotated["PathLike | None", Option("FILE")]
    """Also write a map of how much the sharp image was used at each pixel, and why not. In Python:
    without `output`, the result always holds this map."""
    report: Annotated["PathLike | None", Option("FILE")]
    """Also write an HTML page that shows and judges the result. In Python: the result then has a
    `verdict`."""
    save_sensors: Annotated["PathLike | None", Option("FILE")]
    """Also write the sensors that were used, as JSON."""
    strict: bool
    """Write nothing if there is any doubt about the result."""
    overwrite: bool
    """Replace outputs that already exist."""


class MethodKeywords(TypedDict, total=False):
    """Method"""

    method: Annotated[
        "str | Callable[..., Array]",
        Option("NAME", default="fctn", flags=("-m", "--method"), completion="methods"),
    ]
    """A method from `hsisr methods`, or your own as module:function. In Python: the function itself
    will do too."""
    parameters: Annotated[
        "Mapping[str, Any] | None", Option("KEY=VALUE", flags=("--set",), repeats=True)
    ]
    """Set parameters of the method. `hsisr methods NAME` lists them. In Python: give a
    dictionary."""
    seed: Annotated[int, Option("N", default="0", parse=int)]
    """Fixes every random choice."""


class PairKeywords(TypedDict, total=False):
    """The pair of images"""

    resolution: Annotated[float | None, Option("SIZE", default="that of the sharp image")]
    """The side of the result's pixels, in the units of the sharp image's CRS. That image is
    averaged to this size first."""
    area: Annotated["AreaLike | None", Option("BOUNDS|FILE")]
    """Only this ground: WEST,SOUTH,EAST,NORTH in degrees, or the polygons of a GeoJSON file, a
    GeoPackage or a shapefile. In Python: a tuple, a GeoJSON dictionary, a Shapely polygon or a
    GeoDataFrame will do."""
    align: Annotated["Align", Option(("auto", "none", "shift", "affine", "field"), default="auto")]
    """The kind of misregistration to correct; auto takes the simplest that fits."""
    align_to: Annotated["AlignTo | None", Option(("hr", "lr"), default="hr")]
    """The image that the result lines up with; lr is for scoring against that sensor."""
    ignore_grids: bool
    """Pair the images as if neither had any georeferencing."""
    screen: Annotated[bool, Option(default="on", flags=("--screen/--no-screen",))]
    """Look for clouds, changed ground, fill values, stray bands and a gamma curve."""
    lr_mask: Annotated["Image | None", _MASK.of(_COARSE)]
    hr_mask: Annotated["Each[Image]", _MASK.of(_SHARP).for_each_image()]
    lr_bands: Annotated["BandChoice | None", _BANDS.of(_COARSE)]
    hr_bands: Annotated["Each[BandChoice]", _BANDS.of(_SHARP).for_each_image()]
    lr_variable: Annotated[str | None, _VARIABLE.of(_COARSE)]
    hr_variable: Annotated["Each[str]", _VARIABLE.of(_SHARP).for_each_image()]
    axes: Annotated[str | None, replace(_AXES.of("both images"), flags=())]
    lr_axes: Annotated[str | None, _AXES.of(_COARSE)]
    hr_axes: Annotated["Each[str]", _AXES.of(_SHARP).for_each_image()]
    lr_nodata: Annotated[float | None, _NODATA.of(_COARSE)]
    hr_nodata: Annotated["Each[float]", _NODATA.of(_SHARP).for_each_image()]


class SensorKeywords(TypedDict, total=False):
    """Sensors"""

    srf: Annotated["Each[Spec]", Option("SRF", for_each=True, completion="sensors")]
    """The sharp image's spectral response: a sensor (ikonos, sentinel-2a:B2,B3,B4,B8; see `hsisr
    datasets`), a table of curves, a matrix file, or estimate. In Python: a (sharp bands, coarse
    bands) array will do too."""
    psf: Annotated["Spec | None", Option("PSF")]
    """The coarse image's blur: box, gaussian[:FWHM] in fine pixels, a kernel file, or estimate. In
    Python: the kernel as an array will do too."""
    shift: Annotated[tuple[float, float] | str | None, _SHIFT]
    sensors: Annotated["SensorModel | PathLike | None", Option("FILE")]
    """Use the sensors that an earlier fusion saved. In Python: the `sensors` of an earlier result
    will do too."""
    catalog: Annotated["CatalogLike", Option("FILE", repeats=True)]
    """A YAML file of your own data sets and sensors, added to the built-in ones. In Python: what
    `load_catalog` returns will do too."""
    wavelengths: Annotated["Wavelengths | None", WAVELENGTHS.of(_COARSE)]


class ResourceKeywords(TypedDict, total=False):
    """Large scenes"""

    window: Annotated[tuple[int, int, int, int] | str | None, Option("ROW,COL,ROWS,COLS")]
    """Fuse only this part of the sharp image: its first pixel, from 0, and its size."""
    tile_size: Annotated[
        int | None, Option("N", default="automatic; small images are not tiled", parse=int)
    ]
    """The side of a tile, in fine pixels."""
    jobs: Annotated[
        int | None, Option("N", default="one for each core", flags=("-j", "--jobs"), parse=int)
    ]
    """How many workers run at once."""
    max_memory: Annotated[int | str | None, Option("SIZE", default="what is free")]
    """Plan to stay within this much memory over all processes, such as 2GB. In Python: a number
    counts bytes."""
    scheduler: Annotated[str | None, Option("ADDRESS")]
    """Send the work to this dask.distributed scheduler, such as tcp://10.0.0.5:8786."""
    resume: bool
    """Go on from the tiles that a stopped run finished. In Python: it needs `output`."""


class FuseKeywords(
    OutputKeywords, MethodKeywords, PairKeywords, SensorKeywords, ResourceKeywords, total=False
):
    progress: Annotated["Callable[[int, int], object] | None", _PROGRESS]


class SimulationKeywords(TypedDict, total=False):
    """Simulation"""

    protocol: Annotated[str | None, Option("NAME", completion="protocols")]
    """A named way to simulate, from `hsisr datasets`. The next options override it."""
    ratio: Annotated[int | None, Option("N")]
    """Coarse pixel size divided by fine pixel size."""
    srf: Annotated["Spec | None", Option("SRF", completion="sensors")]
    """The sharp image's spectral response: a sensor (ikonos, sentinel-2a:B2,B3,B4,B8; see `hsisr
    datasets`), a table of curves, or a matrix file. In Python: in `simulate`, a (sharp bands,
    bands) array will do too."""
    psf: Annotated["Spec | None", Option("PSF")]
    """The coarse image's blur: box, gaussian[:FWHM] in fine pixels, gaussian:size=N,sigma=S,
    mtf:GAIN, bicubic, lanczos, or a kernel file. In Python: in `simulate`, the kernel as an array
    will do too."""
    phase: Annotated[int | None, Option("N", default="at its middle")]
    """Sample the blur at this pixel of each block, from 0."""
    noise: Annotated[str | None, Option(("image", "band"), default="image")]
    """Whether the SNR is that of the whole image or of each band."""
    snr_hsi: Annotated[float | str | None, _SNR.of(_COARSE)]
    snr_msi: Annotated[float | str | None, _SNR.of(_SHARP)]
    shift: Annotated[tuple[float, float] | str | None, _SHIFT]
    turn: Annotated[float | None, Option("DEGREES")]
    """Turn the coarse image clockwise."""
    drift: Annotated[float | None, Option("PIXELS")]
    """Displace the coarse image smoothly, by about this many fine pixels."""
    clouds: Annotated[float | None, Option("SHARE")]
    """Cover this share of the sharp image with clouds and shadows."""
    lr_clouds: Annotated[float | None, Option("SHARE")]
    """Cover this share of the coarse image likewise."""
    edges: Annotated[
        "Edges | None", Option(("mirror", "ground"), default="ground with --turn or --drift")
    ]
    """What a moved image shows beyond the edge; for real ground, the scene is cut."""
    geocoding: Annotated["Geocoding | None", Option(("cubic", "bilinear", "nearest", "repeated"))]
    """Measure the coarse image as a turned swath, and resample it to the map in this way. repeated
    is nearest, of samples 1.7 pixels wide."""


_OF_FUSE = options_of(FuseKeywords)


class DatasetKeywords(TypedDict, total=False):
    """Options"""

    wavelengths: Annotated["Wavelengths | None", WAVELENGTHS.of("the scene")]
    data_dir: Annotated[
        "PathLike | None",
        Option("DIR", default="$HSISR_DATA_DIR, or your cache folder", parse=Path),
    ]
    """Where data sets are looked for and downloaded to."""
    allow_large_download: bool
    """Agree to downloads of more than 500 MB."""
    overwrite: Annotated[bool, _OF_FUSE["overwrite"]]
    progress: Annotated["Callable[[int, int], object] | None", _PROGRESS]
    download_progress: Annotated["Callable[[int, int], object] | None", _PROGRESS]


class SimulateKeywords(DatasetKeywords, SimulationKeywords, total=False):
    """Options"""

    format: Annotated[str | None, Option(("tif", "mat", "h5", "npz"), default="tif")]
    """All but tif give one file, with the response and the kernel too."""
    patches: Annotated[int | None, Option("SIDE")]
    """Write train.h5, with patches of this many fine pixels a side."""
    stride: Annotated[int | None, Option("N", default="their side")]
    """The step between patches."""
    test: Annotated["str | Sequence[int] | Sequence[str] | None", Option("REGION|SCENES")]
    """What goes to test.h5, and into no patch: ROW,COL,ROWS,COLS of each scene, or the names of
    some scenes, with commas."""
    seed: Annotated[int, _OF_FUSE["seed"]]
    variable: Annotated[str | None, _VARIABLE.of("the file")]
    axes: Annotated[str | None, _AXES.of("the file")]
    nodata: Annotated[float | None, _NODATA.of("the file")]
    catalog: Annotated["CatalogLike", _OF_FUSE["catalog"]]


_METRICS = Option(
    "NAMES",
    f"Those to show, with commas, or all: {', '.join(METRICS)}. In Python: UIQI, CC and SCC are "
    "computed only if one of them is named.",
)


class ScoringKeywords(TypedDict, total=False):
    """Scoring"""

    peak: Annotated["Peak", Option("band|global|VALUE", default="band")]
    """The peak in PSNR and SSIM: each reference band's maximum, the cube's, or a number."""
    metrics: Annotated["str | Sequence[str] | None", _METRICS]
    border: Annotated[int, Option("PIXELS", parse=int)]
    """Leave this many pixels at each edge unscored."""
    reference_variable: Annotated[str | None, _VARIABLE.of("the reference")]
    reference_axes: Annotated[str | None, _AXES.of("the reference")]
    reference_nodata: Annotated[float | None, _NODATA.of("the reference")]
    result_scale: Annotated[
        "ByLabel | None",
        _of_results(
            "RANGE",
            "The range of a result: 0-1, 0-255 or uint16. After a colon, the reference's range "
            "that it stands for, as in 0-1:0-2047 or 0-1:max.",
        ),
    ]
    result_axes: Annotated["ByLabel | None", _of_results("ORDER", _AXES.of("a result").help)]
    result_variable: Annotated["ByLabel | None", _of_results("NAME", _VARIABLE.of("a result").help)]


class EvaluateKeywords(ScoringKeywords, PairKeywords, SensorKeywords, total=False):
    """Options"""

    ratio: Annotated[float | None, Option("N", default="the files' record")]
    """Coarse pixel size divided by fine pixel size, for ERGAS."""
    figures: Annotated["PathLike | None", Option("DIR")]
    """Save previews, residuals, the SAM map and PSNR by band here."""
    result_nodata: Annotated[float | None, _NODATA.of("a result")]
    overwrite: Annotated[bool, _OF_FUSE["overwrite"]]
    progress: Annotated["Callable[[int, int], object] | None", _PROGRESS]


_CATALOG_FILES = replace(_OF_FUSE["catalog"], python="")


class SceneKeywords(TypedDict, total=False):
    """What to run"""

    paper: bool
    """Make the tables and figures of the FCTN paper."""
    all_datasets: Annotated[bool, Option(flags=("--all",))]
    """Run every data set that is available."""
    download: bool
    """With --all or --paper, fetch the missing data sets."""
    config: Annotated["PathLike | None", Option("FILE")]
    """A YAML file that declares the benchmark. Flags beat it."""
    lr: Annotated["Image | None", Option("FILE")]
    """Your own coarse image, or a pattern with {scene}."""
    hr: Annotated["Each[Image]", Option("FILE", for_each=True)]
    """The sharp image of your pair."""
    reference: Annotated["Image | None", Option("FILE")]
    """The true image of your own pair."""
    seeds: Annotated[int | None, Option("COUNT", default="1", parse=int)]
    """Repeat with this many seeds, from --seed on."""
    parameters: Annotated[
        "Mapping[str, Any] | None", Option("[METHOD.]KEY=VALUE", flags=("--set",), repeats=True)
    ]
    """Set a parameter of one method, or of all that have it. In Python: give a dictionary."""
    sweep: Annotated[
        "Mapping[str, Any] | None", Option("KEY=A,B,...", flags=("--sweep",), repeats=True)
    ]
    """Try several values of protocol, ratio, snr, any other flag of the simulation, or a parameter.
    Separate values that hold commas with semicolons. In Python: give a dictionary."""
    blind: bool
    """Make the methods estimate response, blur and shift."""
    studies: Annotated[
        bool | None, Option(default="unless --method is given", flags=("--studies/--no-studies",))
    ]
    """Add the FCTN paper's graph ablation, convergence and μ–λ grid."""


class OutsideKeywords(TypedDict, total=False):
    """Other programs"""

    results: Annotated[
        "str | Sequence[str] | Mapping[str, Image]",
        Option("LABEL=FILE", flags=("--result",), repeats=True),
    ]
    """A row from results, such as 'Rival=SR/{scene}.mat'. In Python: give a dictionary."""
    commands: Annotated[
        "str | Sequence[str] | Mapping[str, str | Sequence[str]]",
        Option("LABEL=COMMAND", flags=("--command",), repeats=True),
    ]
    """A row from a program, such as 'Rival=rival {lr} {hr} {out}'. No shell is used. In Python:
    give a dictionary."""
    command_format: Annotated[
        "ByLabel | None", Option("[LABEL=]FORMAT", default="tif", repeats=True)
    ]
    """tif, mat, npy, npz, h5 or img."""
    command_timeout: Annotated[
        "float | ByLabel | None", Option("[LABEL=]SECONDS", default="3600", repeats=True)
    ]
    """Stop a command after this time."""
    allow_commands: bool
    """Run the commands that --config declares."""


class RunnerKeywords(TypedDict, total=False):
    """Options"""

    output: Annotated["PathLike | None", Option("DIR", flags=("-o", "--output"))]
    """Where the report, tables and figures go: by default benchmark, or benchmark-2, ... In Python:
    from Python, nothing is kept on disk unless you give it."""
    save_results: Annotated["PathLike | None", Option("DIR|PATTERN")]
    """Keep the fused cubes, by default as DIR/{method}/{scene}.tif."""
    seed: Annotated[int | None, _OF_FUSE["seed"]]
    catalog: Annotated["PathLike | Sequence[PathLike]", _CATALOG_FILES]
    jobs: Annotated[int | None, _OF_FUSE["jobs"]]
    scheduler: Annotated[str | None, _OF_FUSE["scheduler"]]
    status: Annotated["Callable[[str], object] | None", Option(flags=())]
    """Called with the method and the scene that are being run."""


class BenchmarkKeywords(
    SceneKeywords,
    RunnerKeywords,
    DatasetKeywords,
    OutsideKeywords,
    ScoringKeywords,
    PairKeywords,
    SimulationKeywords,
):
    pass

"""Small files as other software writes them."""

import warnings

import numpy as np
import rasterio

from hsisr_cli.raster import Grid, Metadata

UTM = rasterio.CRS.from_epsg(32633)
TRANSFORM = rasterio.Affine(30, 0, 366000, 0, -30, 5809000)


def counting(rows=6, cols=7, bands=5, dtype="float32"):
    """Every value differs and no side equals another, so any mix-up of axes shows."""
    return np.arange(1, rows * cols * bands + 1).reshape(rows, cols, bands).astype(dtype)


def full_metadata():
    """Every field set, for five bands."""
    return Metadata(
        wavelengths=(460.0, 993.083, 902.257, 1650.5, 2409.0),
        fwhm=(5.8, 6.25, 7.0, 10.5, 11.0),
        wavelength_units="Micrometers",
        band_names=("blue", "near <infra> & red", "Grün", "B11", "B12"),
        bad_bands=(0, 3),
        units="reflectance",
        scales=(0.5, 0.25, 0.5, 0.5, 2.0),
        offsets=(0.0, -1.0, 0.0, 8.0, 0.0),
        nodata=-9999.0,
        grid=Grid(tuple(TRANSFORM)[:6], UTM.to_wkt()),
        record={"note": 'a {b}, "c"; d=é\n%41 </Item>&amp;', "response": [[0.1 / 3] * 300] * 8},
    )


def gdal_open(path, *arguments, **profile):
    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
        return rasterio.open(path, *arguments, **profile)


def save_by_gdal(path, cube, driver="GTiff", edit=None, **profile):
    rows, cols, bands = cube.shape
    size = {"height": rows, "width": cols, "count": bands, "dtype": cube.dtype}
    dataset = gdal_open(path, "w", driver=driver, **size, **profile)
    with warnings.catch_warnings(action="ignore"), dataset:
        dataset.write(cube.transpose(2, 0, 1))
        if edit:
            edit(dataset)
    return path


def save_envi(path, cube, extra="", header=None, encoding="utf-8"):
    rows, cols, bands = cube.shape
    cube.transpose(2, 0, 1).astype("<f4").tofile(path)
    text = f"ENVI\nsamples = {cols}\nlines = {rows}\nbands = {bands}\n"
    text += f"data type = 4\ninterleave = bsq\n{extra}\n"
    (header or path.with_suffix(".hdr")).write_bytes(text.encode(encoding))
    return path


def save_mat73(path, **arrays):
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values.T, compression="gzip")
            file[name].attrs["MATLAB_class"] = np.bytes_("single")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path

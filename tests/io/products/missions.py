"""Generated files in the missions' layouts. None is a real product."""

import h5py
import netCDF4
import numpy as np
import rasterio
from rasterio.warp import transform

from tests.io.files import TRANSFORM, UTM, save_by_gdal

ENMAP = "ENMAP01-____{}-DT0000001867_20220724T104526Z_008_V010302_20230628T165614Z"
LANDSAT = "LC09_L2SP_193023_20220724_20230406_02_T1"
SAFE = "S2B_MSIL2A_20220724T101559_N0400_R065_T33UUU_20220724T131600.SAFE"
S2_METRES = {10: "B02 B03 B04 B08", 20: "B02 B05 B06 B07 B8A B11 B12", 60: "B01 B02 B09"}


def centres(count):
    return np.linspace(420, 2400, count).round(1)


def save_placed(path, cube, metres=30, **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    placed = TRANSFORM @ rasterio.Affine.scale(metres / 30)
    if path.suffix == ".jp2":
        profile |= {"driver": "JP2OpenJPEG", "reversible": True, "quality": 100}
    return save_by_gdal(path, np.atleast_3d(cube), crs=UTM, transform=placed, **profile)


def degrees(rows, cols):
    """The longitude and latitude of positions on the 30 m grid, with corners at whole numbers."""
    east, north = TRANSFORM @ (cols.ravel(), rows.ravel())
    return np.reshape(transform(UTM, "EPSG:4326", east, north), (2, *rows.shape))


def save_enmap(folder, cube, level="L2A", cloud=None):
    stem, count = ENMAP.format(level), cube.shape[2]
    parts = {"_VNIR": cube[..., :2], "_SWIR": cube[..., 2:]} if level == "L1B" else {"": cube}
    for detector, part in parts.items():
        image = save_placed(folder / f"{stem}-SPECTRAL_IMAGE{detector}.TIF", part)
    save_placed(folder / f"{stem}-QL_VNIR.TIF", cube[..., :3])
    if cloud is not None:
        save_placed(folder / f"{stem}-QL_QUALITY_CLOUD.TIF", cloud.astype(np.uint8))
    bands = "".join(
        f"<bandID><wavelengthCenterOfBand>{nm}</wavelengthCenterOfBand><FWHMOfBand>7</FWHMOfBand>"
        "<GainOfBand>0.0001</GainOfBand><OffsetOfBand>0</OffsetOfBand></bandID>"
        for nm in centres(count)
    )
    (folder / f"{stem}-METADATA.XML").write_text(
        f"<level_X><specific><bandCharacterisation>{bands}</bandCharacterisation>"
        "<backgroundValue>0</backgroundValue></specific></level_X>"
    )
    return image


def save_safe(folder, band_at, classes=None):
    """``band_at(name, metres)`` gives each image."""
    images = folder / SAFE / "GRANULE/L2A_T33UUU_A028105_20220724T102107/IMG_DATA"
    for metres, names in S2_METRES.items():
        for name in names.split():
            path = images / f"R{metres}m/T33UUU_20220724T101559_{name}_{metres}m.jp2"
            save_placed(path, band_at(name, metres).astype(np.uint16), metres)
    if classes is not None:
        save_placed(images / "R20m/T33UUU_20220724T101559_SCL_20m.jp2", classes.astype("u1"), 20)
    offsets = "".join(f'<BOA_ADD_OFFSET band_id="{n}">-1000</BOA_ADD_OFFSET>' for n in range(13))
    (folder / SAFE / "MTD_MSIL2A.xml").write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n<n1:Level-2A_User_Product xmlns:n1="urn:psd">'
        "<SPACECRAFT_NAME>Sentinel-2B</SPACECRAFT_NAME>"
        f"<BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>{offsets}"
        "</n1:Level-2A_User_Product>"
    )
    return folder / SAFE


def save_emit(path, cube, longitudes, latitudes, variable="reflectance"):
    rows, cols, bands = cube.shape
    with netCDF4.Dataset(path, "w") as file:
        file.geotransform = [longitudes.min(), 0.0005, 0, latitudes.max(), 0, -0.0005]
        axes = {"downtrack": rows, "crosstrack": cols, "bands": bands}
        for name, length in axes.items():
            file.createDimension(name, length)
        file.createVariable(variable, "f4", tuple(axes), fill_value=-9999)[:] = cube
        lists = {
            "wavelengths": centres(bands),
            "fwhm": 8.5,
            "good_wavelengths": np.arange(bands) != 2,
        }
        for name, values in lists.items():
            file.createVariable(f"sensor_band_parameters/{name}", "f4", ("bands",))[:] = values
        for name, values in (("lon", longitudes), ("lat", latitudes)):
            file.createVariable(f"location/{name}", "f8", tuple(axes)[:2])[:] = values
    return path


def save_neon(path, cube, east=366000.0):
    with h5py.File(path, "w") as file:
        group = file.create_group("HARV/Reflectance")
        group.attrs["Band_Window_1_Nanometers"] = [1340, 1445]
        group["Reflectance_Data"] = cube
        group["Reflectance_Data"].attrs.update(Scale_Factor=10000.0, Data_Ignore_Value=-9999.0)
        group["Metadata/Ancillary_Imagery/Weather_Quality_Indicator"] = cube[..., :3]
        group["Metadata/Spectral_Data/Wavelength"] = centres(cube.shape[2]).astype("f4")
        group["Metadata/Coordinate_System/EPSG Code"] = b"32633"
        group["Metadata/Coordinate_System/Map_Info"] = (
            f"UTM,  1.000,  1.000,  {east},  5809000.0,  3.0e+01,  3.0e+01,  33,  North,  WGS-84, "
            "units=Meters, 0"
        )
    return path


def save_tanager(path, cube, cloud):
    rows, cols, bands = cube.shape
    with h5py.File(path, "w") as file:
        fields = file.create_group("HDFEOS/GRIDS/HYP/Data Fields")
        fields["beta_cloud_mask"] = cloud.astype(np.uint8)
        for name in ("surface_reflectance", "surface_reflectance_uncertainty"):
            fields[name] = cube.transpose(2, 0, 1) / (1 + len(name) // 20)
            fields[name].attrs.update(wavelengths=centres(bands), wavelengths_units="nm")
            fields[name].attrs.update(good_wavelengths=np.arange(bands) != 2, _FillValue=-9999.0)
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(
            f"GROUP=GridStructure\n\tXDim={cols}\n\tYDim={rows}\n"
            "\tUpperLeftPointMtrs=(366000.000000,5809000.000000)\n"
            f"\tLowerRightMtrs=({366000 + 30 * cols},{5809000 - 30 * rows})\n"
            "\tProjection=HE5_GCTP_UTM\n\tZoneCode=33\nEND_GROUP=GridStructure\nEND\n"
        )
    return path

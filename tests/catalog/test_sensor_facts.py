from hsisr_cli import load_catalog


def edges(sensor, name):
    (band,) = (band for band in load_catalog().sensors[sensor].bands if band.name == name)
    return band.centre - band.width / 2, band.centre + band.width / 2


def test_quickbirds_edges_are_at_half_height():
    assert (edges("quickbird", "pan"), edges("quickbird", "nir")) == ((526, 924), (756, 873))
    assert edges("quickbird", "green")[0] == 499


def test_sentinel_2cs_wide_infrared_band_is_the_measured_one():
    assert edges("sentinel-2c", "B8") == (786, 881)
    assert "nominal" in load_catalog().sensors["sentinel-2c"].description


def test_no_data_set_depends_on_ehu_alone():
    for dataset in load_catalog().datasets.values():
        assert not dataset.urls or not all("ehu.eus" in url for url in dataset.urls), dataset.name

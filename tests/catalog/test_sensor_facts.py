from hsisr_cli import load_catalog


def edges(sensor, name):
    (band,) = (band for band in load_catalog().sensors[sensor].bands if band.name == name)
    return band.centre - band.width / 2, band.centre + band.width / 2


def test_quickbirds_edges_are_at_half_height():
    assert (edges("quickbird", "pan"), edges("quickbird", "nir")) == ((526, 924), (756, 873))


def test_sentinel_2c_says_that_its_bands_are_nominal():
    assert edges("sentinel-2c", "B8A") == (855, 875)
    assert "nominal" in load_catalog().sensors["sentinel-2c"].description

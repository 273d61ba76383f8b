import pytest

from hsisr_cli.raster.source import find_bands


@pytest.mark.parametrize("wanted", ["B2", "b02", "2", "Band 2", "SR_B2", "B02_10m"])
@pytest.mark.parametrize("name", ["B02", "2", "Band 2", "S2A_SR_AV_B2"])
def test_every_spelling_of_a_number_finds_every_other(name, wanted):
    assert find_bands(["B12", name, "B8A", "B20"], wanted) == [1]


def test_part_of_a_name_counts_only_if_asked():
    assert find_bands(["Red edge", "4_RED"], "red") == [1]
    assert find_bands(["Red edge"], "red") == []
    assert find_bands(["Red edge"], "red", partly=True) == [0]

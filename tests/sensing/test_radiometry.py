import numpy as np
from numpy.testing import assert_allclose

from hsisr_cli.sensing.estimation import estimate_response
from tests.scenes import broad_response, fields


def test_a_response_over_thousands_of_bands_predicts_the_colours():
    spectra = fields(24, 24, 2000).reshape(-1, 2000)
    colours = 3 * spectra @ broad_response(4, 2000).T
    response, gain, offset = estimate_response(spectra, colours)
    assert_allclose(response.sum(axis=1), 1)
    assert np.std(spectra @ response.T * gain + offset - colours) < 0.01 * colours.std()

import numpy as np

from hsisr_cli.sensing.blur import Blur
from hsisr_cli.solvers.fctn.network import Tensorisation


def test_the_index_order_is_the_papers():
    image = np.random.default_rng(0).normal(size=(24, 30, 2))
    tensor = Tensorisation(24, 30, (4, 3, 2), (2, 5, 3)).to_tensor(image)
    for u1, u2, u3, v1, v2, v3 in np.ndindex(4, 3, 2, 2, 5, 3):
        pixel = image[u1 + 4 * u2 + 12 * u3, v1 + 2 * v2 + 10 * v3]
        assert (tensor[u1 + 4 * v1, u2 + 3 * v2, u3 + 2 * v3] == pixel).all()


def test_a_prime_size_is_padded_by_reflection_and_cut_back():
    image, layout = np.arange(5.0).reshape(5, 1, 1), Tensorisation(5, 1, (4, 2), (1, 1))
    tensor = layout.to_tensor(image)
    assert tensor[..., 0].T.tolist() == [[0, 1, 2, 3], [4, 4, 3, 2]]
    assert (layout.to_image(tensor) == image).all()


def test_the_block_mean_acts_on_the_first_mode_alone_even_in_the_padding():
    image = np.random.default_rng(0).normal(size=(10, 14, 3))
    layout = Tensorisation(10, 14, (4, 3), (6, 4))
    coarse = layout.coarse(2).to_tensor(Blur.box(2).degrade(image))
    np.testing.assert_allclose(layout.block_mean(layout.to_tensor(image), 2), coarse)

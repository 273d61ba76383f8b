import numpy as np
import pytest

from hsisr_cli.solvers.baselines.nptsr import METHOD, SparseCoder

MEMBERS, PIXELS, BANDS, ATOMS, BETA, NU, RHO = 7, 4, 5, 2, 0.02, 0.1, 0.3


def slices(tensor):
    """(members, pixels, bands) to the full DFT's (frequencies, bands, members)."""
    return np.fft.fft(tensor, axis=1).transpose(1, 2, 0)


def unsliced(matrices):
    return np.fft.ifft(matrices, axis=0).real.transpose(2, 0, 1)


def plain_coding(patches, colours, response):
    """Yields one group's estimates, with spectra as columns and explicit weight matrices."""
    weight = 2 * response.T @ response + RHO * np.eye(BANDS)
    blended = np.linalg.solve(weight, 2 * response.T @ slices(colours) + RHO * slices(patches))
    # Transposed as in the solver: the vectors' arbitrary phases change which codes are sparse.
    atoms = blended @ np.linalg.svd(slices(colours).mT)[0][..., :ATOMS].conj()
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    sparse = dual = np.zeros((MEMBERS, PIXELS, ATOMS))
    for nu in (0, NU, NU, NU):
        left = atoms.conj().mT @ weight
        pull = left @ blended + nu * slices(sparse - dual)
        codes = np.linalg.solve(left @ atoms + nu * np.eye(ATOMS), pull)
        shifted = unsliced(codes) + dual
        sparse = np.sign(shifted) * np.maximum(np.abs(shifted) - BETA / NU, 0)
        dual = shifted - sparse
        atoms = blended @ np.linalg.pinv(codes)
        yield unsliced(atoms @ codes)
        atoms /= np.maximum(1, np.linalg.norm(np.fft.ifft(atoms, axis=0), axis=(0, 1)))


def test_coding_equals_the_plain_updates():
    rng = np.random.default_rng(0)
    patches, colours = (rng.normal(size=(MEMBERS, PIXELS, bands)) for bands in (BANDS, 3))
    response = rng.uniform(size=(3, BANDS))
    coder = SparseCoder(colours[None], response, ATOMS, BETA, NU)
    for expected in plain_coding(patches, colours, response):
        assert coder.approximate(patches[None], RHO)[0] == pytest.approx(expected, abs=1e-4)


def test_is_labelled_a_reconstruction():
    assert METHOD.reconstruction

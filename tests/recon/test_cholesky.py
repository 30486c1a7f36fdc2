import numpy as np

from recon.cholesky import invert_root


def test_the_inverse_root_is_numpys():
    columns = np.random.default_rng(0).normal(size=(3, 7, 40)).view(complex)
    matrices = columns @ columns.conj().mT
    expected = np.linalg.inv(np.linalg.cholesky(matrices))
    np.testing.assert_allclose(invert_root(matrices.astype(np.complex64)), expected, atol=1e-5)

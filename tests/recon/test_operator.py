import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from recon.kspace import Readout
from recon.normal_operator import NormalOperator
from recon.operator import sample_scale, wave_operator
from tests.recon.small_head import all_lines, encode, make_grid, relative_error, white_noise


@st.composite
def models(draw):
    """Any matrix, oversampling, echo asymmetry and set of lines, with a wave or without."""
    grid = make_grid([draw(st.integers(low, 9)) for low in (4, 2, 1)])
    length = grid.shape[0] + draw(st.integers(0, 15))
    missing = draw(st.integers(0, length // 4))
    readout = Readout(length - missing, length // 2 - missing, length, 1e-5)
    random = np.random.default_rng(draw(st.integers(0, 99)))
    lines = random.permutation(all_lines(grid))[: draw(st.integers(1, 30))]
    trajectory = random.normal(size=(3, readout.samples)) * [[20], [20], [1]]
    maps = white_noise((draw(st.integers(1, 3)), *grid.shape))
    return maps, grid, readout, lines, trajectory if draw(st.booleans()) else None


@given(models())
def test_chain_gives_the_scanners_sum_in_single_precision(model):
    maps, grid, readout, lines, trajectory = model
    image = white_noise(grid.shape, seed=1)
    samples = wave_operator(*model)(image) * sample_scale(grid, readout)
    assert samples.dtype == np.complex64
    assert relative_error(samples, encode(maps * image, grid, readout, lines, trajectory)) < 1e-5


@given(models())
def test_chain_and_its_adjoint_agree(model):
    operator = wave_operator(*model)
    image, samples = white_noise(operator.ishape, seed=1), white_noise(operator.oshape, seed=2)
    back = operator.H(samples)
    assert back.dtype == np.complex64
    assert abs(np.vdot(samples, operator(image)) - np.vdot(back, image)) < 1e-4


@given(models())
def test_fused_normal_operator_equals_the_chain_and_its_adjoint(model):
    chain = wave_operator(*model)
    image = white_noise(chain.ishape, seed=1)
    fused = NormalOperator(*model)(image)
    assert fused.dtype == np.complex64
    assert relative_error(fused, chain.H(chain(image))) < 1e-5

import numpy as np
import pytest
import scipy.sparse as sp

from problems.numerics.thin import ByColumns, inner


@pytest.mark.parametrize("shape", [(30, 30), (1, 30), (30, 1), (0, 30)])
@pytest.mark.parametrize("density", [0.1, 1.0])
@pytest.mark.parametrize("unit", [1.0, 1j])
def test_products_by_columns_are_the_dense_ones(shape, density, unit):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=shape) * (rng.random(shape) < density)
    block = unit * rng.normal(size=(shape[1], 3))
    for x in (block, np.asfortranarray(block), block[:, 0], block[:, :0]):
        product = ByColumns(sp.csr_array(matrix)) @ x
        assert product.shape == (matrix @ x).shape and np.allclose(product, matrix @ x)


def test_the_inner_product_does_not_depend_on_the_storage():
    first, second = np.random.default_rng(0).normal(size=(2, 5, 3))
    assert inner(first, np.asfortranarray(second)) == pytest.approx(np.sum(first * second))

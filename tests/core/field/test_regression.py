import numpy as np

from core.field.regression import Sample


def test_the_hessian_sample_sees_a_feature_that_few_rows_have():
    features = np.zeros((200_000, 2), np.float32)
    features[:, 0] = 1
    features[7::4001, 1] = 3
    rows, weight = Sample.of(features)
    assert len(rows) < 7000
    np.testing.assert_allclose(weight @ features[rows] ** 2, (features**2).sum(0), rtol=0.05)

"""The calls that take the place of TensorFlow Probability's. CI runs this with `peers`."""

import warnings

import pytest
from switching import assert_agree, rows_for


@pytest.mark.usefixtures("default_promotion")
@pytest.mark.parametrize(("theirs", "ours"), rows_for("tfd"))
def test_each_row(theirs, ours):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It uses parts of JAX that are deprecated.
        from tensorflow_probability.substrates.jax import distributions

        assert_agree(theirs, ours, tfd=distributions)

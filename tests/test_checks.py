import numpy as np
import pytest

import relframe as rf
from relframe import checks

MASKED = np.ma.masked_equal([1.0, -999, 3], -999)


@pytest.mark.parametrize("values", [MASKED, list(MASKED), tuple(MASKED), MASKED.astype(object)])
def test_a_masked_entry_is_left_out_or_refused(values):
    assert checks.vector("data", values, skip_masked=True).tolist() == [1, 3]
    with pytest.raises(rf.InputError, match="Entry 2 of levels is masked"):
        checks.vector("levels", values)


def test_masks_are_found_in_rows_and_in_single_numbers():
    with pytest.raises(rf.InputError, match="Entry 2, 2 of points is masked"):
        checks.array("points", [[0, 1, 2], MASKED])
    for value in (np.ma.masked, np.ma.masked_array(5.0, mask=True)):
        with pytest.raises(rf.InputError, match="finite number"):
            checks.finite("mean", value)
    assert type(checks.array("points", np.ma.masked_array([1, 2]))) is np.ndarray


@pytest.mark.parametrize("values", [np.array([1 + 2j]), [[1], [2, 3]], ["a"], [10**400], {1: 2}])
def test_what_is_no_list_of_real_numbers_is_refused(values):
    with pytest.raises(rf.InputError, match="list of numbers"):
        checks.vector("levels", values)

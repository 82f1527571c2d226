import mpmath
import numpy as np
import pytest

from lyapbench.solvers.zolotarev import equivalent_condition, mapped_shifts, shifts_needed, zolotarev_shifts


@pytest.mark.parametrize("condition", [1 + 1e-12, 1 + 1e-8, 1.001, 2, 1e3, 1e7, 1e8, 1e10, 1e14])
def test_poles_match_mpmath(condition):
    count = 25
    with mpmath.workdps(60):
        parameter = 1 - 1 / mpmath.mpf(condition) ** 2
        step = mpmath.ellipk(parameter) / (2 * count)
        exact = [
            float(condition * mpmath.ellipfun("dn", (2 * j + 1) * step, m=parameter)) for j in range(count)
        ]
    np.testing.assert_allclose(zolotarev_shifts(1.0, condition, count), exact, rtol=2e-14)


def test_a_single_eigenvalue_is_its_own_pole():
    np.testing.assert_array_equal(zolotarev_shifts(3.0, 3.0, 2), [3.0, 3.0])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((1, 1e6), (1, 1e6)),
        ((1, 1e4), (1e3, 1e9)),
        ((1e-8, 1e-7), (5, 50)),
        ((2, 2), (1, 100)),
        ((1, 1e8), (3, 4)),
    ],
)
def test_mapped_poles_reach_the_accuracy_asked_for(first, second):
    count = shifts_needed(equivalent_condition(first, second), 1e-8)
    zeros, shifts = mapped_shifts(first, second, count)
    x, y = np.geomspace(*first, 5000)[:, None], np.geomspace(*second, 5000)[:, None]
    on_first = np.abs(np.prod((x - zeros) / (x + shifts), axis=1)).max()
    on_second = np.abs(np.prod((y - shifts) / (y + zeros), axis=1)).max()
    assert on_first * on_second <= 1e-8

"""The two tables of "Bayesian inference under small sample size" (arXiv 2010.06110)."""

import pandas as pd


def astm_e739() -> pd.DataFrame:
    """Nine low-cycle fatigue tests from ASTM E739-10, with the columns ``strain`` and ``cycles``.

    They are Table 5 of the paper behind ``FatigueCurve``.
    """
    return pd.DataFrame(
        {
            "strain": [0.01636, 0.01609, 0.00675, 0.00682, 0.00179, 0.00160, 0.00165, 0.00053, 0.00054],
            "cycles": [168, 200, 1000, 1180, 4730, 8035, 5254, 28617, 32650],
        }
    )


def small_sample_line() -> pd.DataFrame:
    """Ten simulated points about a line, with the columns ``x`` and ``y``.

    They are Table 2 of the paper behind ``SmallSampleRegression``, which fits the first six.
    """
    return pd.DataFrame(
        {
            "x": [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9],
            "y": [0.2784, 0.3520, 0.3925, 0.6831, 1.0277, 1.4077, 1.8802, 2.5003, 2.0007, 3.1197],
        }
    )

"""A synthetic Nelson-Siegel model, and its formulas written apart from the package's."""

import numpy as np
import pandas as pd

import pensopt as po

MEAN, START = np.array([0.05, -0.015, -0.005]), np.array([0.04, -0.02, 0.01])
PERSISTENCE = np.array([[0.985, 0.01, 0.005], [-0.02, 0.95, 0.03], [0.04, 0.0, 0.88]])
COVARIANCE = 1e-6 * np.array([[7, -4, 1], [-4, 12, -1], [1, -1, 50]])
MODEL = po.NelsonSiegel(MEAN, PERSISTENCE, COVARIANCE, START)
TODAY = po.DiscountCurve.from_spot([1, 2, 5, 10, 30], [0.031, 0.033, 0.037, 0.044, 0.043])


def design(tenors, decay=0.7308):
    """The spot rates per unit of each factor, as tenors x 3."""
    z = decay * np.asarray(tenors, dtype=float)
    slope = (1 - np.exp(-z)) / z
    return np.column_stack([np.ones_like(z), slope, slope - np.exp(-z)])


def moments(months, start=START):
    """The mean and covariance of the factors so many months on."""
    mean, covariance = start, np.zeros((3, 3))
    for _ in range(months):
        mean = MEAN + PERSISTENCE @ (mean - MEAN)
        covariance = PERSISTENCE @ covariance @ PERSISTENCE.T + COVARIANCE
    return mean, covariance


def past_curves():
    """Ten years of the model's curves, which end near their mean."""
    tenors, factors = [1, 5, 10, 30], MODEL.generate(1, 10, 12, seed=1).values[0, :, :3]
    factors[-1] = factors.mean(axis=0)
    days = pd.date_range("1990-01-31", periods=len(factors), freq="ME")
    return po.CurveHistory(days, tenors, factors @ design(tenors).T)

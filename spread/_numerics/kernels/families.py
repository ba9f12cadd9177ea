"""Every family of kernels, by the name that a scenario gives it."""

from spread._numerics.kernels.distance import Empirical, Gamma, Lognormal, Wald
from spread._numerics.kernels.line import ExponentialPower, Family, Gaussian, Laplace, StudentT, Uniform

FAMILIES: dict[str, Family] = {
    "stay": Family(),
    "laplace": Laplace(),
    "gaussian": Gaussian(),
    "uniform": Uniform(),
    "exponential_power": ExponentialPower(),
    "student_t": StudentT(),
    "wald": Wald(),
    "gamma": Gamma(),
    "lognormal": Lognormal(),
    "empirical": Empirical(),
}

"""The families of kernels: all that is known of each without its formulas. Reading this does not import JAX."""

from typing import Literal, NamedTuple


class Listing(NamedTuple):
    keys: tuple[str, ...]  # its parameters in a scenario, in the order in which its formulas take them
    # A "fat" tail has no moment generating function, "none" has a longest move, and "by shape" may be fat.
    tail: Literal["none", "thin", "fat", "by shape"]
    grid_order: Literal[2, 4] = 4  # on a grid, the error of a speed is at most of order dx to this power
    is_separable: bool = False  # in the plane it is the product of two kernels on a line
    is_fitted: bool = True  # `fit_kernels` can fit it to distances, by its law in `distance_laws`
    signed: tuple[str, ...] = ()  # the keys that may be zero or negative


CATALOGUE = {
    "laplace": Listing(("scale",), "thin"),
    "gaussian": Listing(("sigma",), "thin", is_separable=True),
    "uniform": Listing(("half_width",), "none", grid_order=2, is_fitted=False),
    "exponential_power": Listing(("scale", "shape"), "by shape", grid_order=2),
    "student_t": Listing(("scale", "df"), "fat"),
    "stay": Listing((), "none", is_separable=True, is_fitted=False),
    "mixture": Listing(("parts",), "by shape", is_fitted=False),
    "wald": Listing(("mean", "shape"), "thin", grid_order=2),
    "gamma": Listing(("shape", "scale"), "thin", grid_order=2),
    "lognormal": Listing(("meanlog", "sdlog"), "fat", signed=("meanlog",)),
    "empirical": Listing(("distances",), "none", grid_order=2, is_fitted=False),
}

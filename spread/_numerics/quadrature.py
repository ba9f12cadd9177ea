"""Fixed quadrature rules: ∫ f(x) dx over (0, 1) ≈ Σ weights·f(nodes).

Each call makes new arrays, because JAX caches a NumPy constant in the precision in which it first traced it.
"""

import numpy as np

Rule = tuple[np.ndarray, np.ndarray]


def _gauss_panels(edges: np.ndarray, order: int) -> Rule:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    low, width = edges[:-1, None], np.diff(edges)[:, None]
    return (low + width * (nodes + 1) / 2).ravel(), (width * weights / 2).ravel()


def even_rule(panels: int) -> Rule:
    """Gauss-Legendre on equal panels, for an integrand that may change quickly anywhere."""
    return _gauss_panels(np.linspace(0, 1, panels + 1), 8)


def peak_rule() -> Rule:
    """Gauss-Legendre on panels that shrink towards 0, for a peak there that may be as narrow as 1e-9."""
    return _gauss_panels(np.concatenate([[0], 2.5 ** np.arange(-23.0, 1)]), 12)


def double_exponential_rule() -> Rule:
    """The tanh-sinh rule, for an integrand that may be singular at either end."""
    step = 1 / 20
    t = step * np.arange(-62, 63)
    inner = np.pi / 2 * np.sinh(t)
    return 1 / (1 + np.exp(-2 * inner)), step * np.pi / 4 * np.cosh(t) / np.cosh(inner) ** 2

"""Drawing parameter sets from `[uncertainty]`, on a scrambled Sobol sequence."""

from contextlib import closing

import numpy as np
from scipy.stats import qmc

from spread._errors import ModelError
from spread._inference.likelihood import Likelihood, censoring_distance, require_enough
from spread._memory import require_memory
from spread._model.model import Model
from spread._model.resampling import MOST_RESAMPLES, resampled
from spread._model.sections.distributions import Distribution
from spread._model.sections.uncertainty import drawn_parameters
from spread._study.study import require_model
from spread._sweep.progress import Progress

MOST_SAMPLES = 10**7
Draws = dict[str, dict[str, np.ndarray]]  # for each entry of [uncertainty], the values of its parameters


def as_columns(draws: Draws) -> dict[str, np.ndarray]:
    return {name: values for drawn in draws.values() for name, values in drawn.items()}


def sobol_points(model: Model, samples: int, seed: int | None) -> np.ndarray:
    """(2, source, set): two independent samples of the unit cube. Only Sobol indices need the second."""
    scenario = require_model(model)._structure.scenario
    sources = len(scenario.uncertainty)
    if not sources:
        raise ModelError(
            'nothing is uncertain in this model; add [uncertainty], with lines like r = { type = "normal", mean = 4, '
            "sd = 1 }, or for a matrix fit the kernel to distances: --kernel gamma:distances.csv"
        )
    seed = scenario.run.seed if seed is None else seed
    for name, number, low, high in (("samples", samples, 1, MOST_SAMPLES), ("seed", seed, 0, 2**32 - 1)):
        if isinstance(number, bool) or not isinstance(number, int | np.integer) or not low <= number <= high:
            raise ModelError(f"{name}: expected a whole number from {low} to {high:,}, not {number!r}")
    require_memory(64 * samples * sources, f"{samples:,} samples", "draw fewer")
    points = qmc.Sobol(2 * sources, rng=int(seed)).random_base2(int(samples - 1).bit_length())[:samples]
    return points.T.reshape(2, sources, samples)


def draw_parameters(model: Model, probabilities: np.ndarray, progress: bool = False) -> Draws:
    """Transform `probabilities`, (source, set), by each source's quantile function, or into a bootstrap resample."""
    structure, draws = model._structure, {}
    for (source, names), probability in zip(drawn_parameters(structure).items(), probabilities, strict=True):
        entry = structure.scenario.uncertainty[source]
        numbers = 1 + np.floor(probability * (MOST_RESAMPLES - 1))
        if isinstance(entry, Distribution):
            values = [entry.quantile(probability)]
        elif entry.distances is None:
            values = [numbers]
        else:
            require_enough(entry.distances, f"uncertainty.{source}.distances")
            values = list(refitted(structure.scenario.kernels[source].type, entry.distances, numbers, progress).T)
        draws[source] = dict(zip(names, values, strict=True))
    return draws


def refitted(family: str, distances: np.ndarray, numbers: np.ndarray, progress: bool = False) -> np.ndarray:
    """(resample, parameter): the family fitted to each numbered resample. One that has no fit gets NaN."""
    resolution, fits = censoring_distance(distances), []
    start = Likelihood(family, distances, resolution).maximum().values
    if not np.isfinite(start).all():
        raise ModelError(f"uncertainty: a {family} kernel cannot be fitted to these distances; try another family")
    with closing(Progress(len(numbers), 0, progress)) as bar:
        for number in numbers:
            fits.append(Likelihood(family, resampled(distances, number, np), resolution).maximum(start).values)
            bar.advance(1)
    return np.array(fits)

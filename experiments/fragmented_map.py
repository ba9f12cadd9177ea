"""An invasion across generated maps that have the same amount of habitat, in fragments of different sizes."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import spread

CELLS, CELL, COVER, YEARS = 256, 100.0, 0.3, 40
GRAINS = {"fine": 100, "medium": 400, "coarse": 1200}  # metres over which the noise is smoothed
GROWTH_IN_HABITAT, GROWTH_OUTSIDE = 5.0, 0.2


def generated(grain: float) -> np.ndarray:
    """Smoothed noise, cut so that `COVER` of it is habitat, with a lake that has no data. North is the first row."""
    noise = gaussian_filter(np.random.default_rng(3).normal(size=(CELLS, CELLS)), grain / CELL, mode="wrap")
    # The release is in the middle, and starts in the best of the habitat.
    noise = np.roll(noise, CELLS // 2 - np.array(np.unravel_index(noise.argmax(), noise.shape)), (0, 1))
    habitat = 1.0 * (noise > np.quantile(noise, 1 - COVER))
    row, column = np.indices(habitat.shape)
    return np.where(np.hypot((row - 88) / 10, (column - 150) / 36) < 1, np.nan, habitat)


def invader(habitat: np.ndarray) -> spread.Model:
    rate = "where(habitat > 0, inside, outside) / (1 + pest)"
    return spread.Model(
        units={"distance": "m", "time": "year"},
        parameters={
            "habitat": {"values": habitat, "origin": [0, 0], "cell": CELL},
            "inside": GROWTH_IN_HABITAT,
            "outside": GROWTH_OUTSIDE,
        },
        kernels={"flight": {"type": "gaussian", "sigma": 200}},
        lifecycle={
            "stages": ["pest"],
            "transitions": [{"from": "pest", "to": "pest", "rate": rate, "kernel": "flight"}],
        },
        initial={"pest": {"at": [CELLS // 2 * CELL, (CELLS // 2 - 1) * CELL], "amount": 10_000}},
        front={"threshold": 0.1},
        run={"steps": YEARS},
    )


def main(folder: Path) -> None:
    figure = Figure(figsize=(11, 3.7), layout="constrained")
    all_axes = figure.subplots(1, len(GRAINS), sharey=True)
    extent = np.array([-0.5, CELLS - 0.5] * 2) * CELL / 1000
    print(f"After {YEARS} years\ngrain   smoothing (m)  occupied (km²)  habitat reached  status")
    for axes, (name, grain) in zip(all_axes, GRAINS.items(), strict=True):
        habitat = generated(grain)
        result = spread.simulate(invader(habitat))
        arrival = result.arrival_time.values[::-1]
        reached, status = np.isfinite(arrival[habitat > 0]).mean(), spread.Status(result.status.item())
        print(f"{name:8}{grain:13}{result.area[-1].item() / 1e6:16.1f}{reached:17.1%}  {status.name}")
        axes.imshow(np.nan_to_num(habitat, nan=4), cmap="Greys", vmin=0, vmax=5, extent=extent)
        image = axes.imshow(arrival, vmin=0, vmax=YEARS, extent=extent, interpolation="nearest")
        axes.set(title=f"{name} grain", xlabel="x (km)")
    all_axes[0].set(ylabel="y (km)")
    figure.colorbar(image, ax=all_axes, label="arrival (year)", shrink=0.9)
    figure.savefig(folder / "fragmented_map.png", dpi=90)

"""The tables and figures of the thesis on Triatoma dimidiata, printed beside computed. See docs/triatomine.md."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import spread

DIAPAUSE = np.arange(11) / 10
STEPS = [100, 200, 300, 400, 520]
STEEP_FECUNDITY = "adult_survival * fecundity / (1 + exp(100 * (total - 500)))"
ROUNDED_RATES = {
    "adult_survival": 0.985417,
    "juvenile_survival": 0.986044,
    "maturation": 1 - 0.973719,
    "fecundity": 4.41875,
    "diapause_survival": 0.992810,
    "flight_metres": 23.333331,
}

# As printed in the thesis, in m/week.
TABLE_3_3 = [20.8372, 20.6283, 20.3871, 20.1042, 19.7677, 19.3392, 18.008, 17.5817, 16.9641, 15.471]
TABLES_3_1_AND_3_2 = {
    "slow": [18.9529, 19.1485, 19.3775, 19.4776, 19.5441],
    "steep": [19.4512, 19.4771, 19.5206, 19.5811, 19.6242],
}
ANNEX_C = {
    "slow": [20.6214, 20.4135, 20.1720, 19.8844, 19.5771, 19.1221, 18.5893, 17.8771, 16.8212, 15.3678, 0],
    "steep": [20.6705, 20.4636, 20.2222, 19.9349, 19.6242, 19.1724, 18.6398, 17.9272, 16.8714, 15.4182, 0],
}


def models() -> dict[str, spread.Model]:
    """The example, whose fecundity falls slowly with density, and the same with one that falls all at once."""
    slow = spread.load("triatomine")
    *others, births = slow.to_dict()["lifecycle"]["transitions"]
    return {
        "slow": slow,
        "steep": slow.replace(lifecycle={"transitions": [*others, births | {"rate": STEEP_FECUNDITY}]}),
    }


def thesis_speed(front: xr.DataArray, steps: int) -> xr.DataArray:
    """The thesis's estimate: the slope of the front, in whole metres, over the later half. Without a front, 0."""
    half, metres = steps // 2 - 1, np.floor(front)
    return ((metres.sel(time=steps) - metres.sel(time=half)) / (steps - half)).fillna(0)


def show(title: str, index: pd.Index, columns: dict[str, object]) -> None:
    table = pd.DataFrame({name: np.asarray(column) for name, column in columns.items()}, index)
    print(f"{title}, in m/week\n{table.to_string(float_format='%.4f')}\n")


def draw(run: xr.Dataset, linear_speed: float, title: str, path: Path) -> None:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    axes = figure.subplot_mosaic([[stage, "front"] for stage in run.stage.values.tolist()])
    for number, stage in enumerate(run.stage.values):
        axes[stage].plot(run.x / 1000, run.final.sel(stage=stage), color=f"C{number}")
        axes[stage].set(ylabel=f"{stage} (per m)", xlabel="x (km)" if stage == "adult" else "")
    axes["juvenile"].set_title(f"densities after {run.time[-1].item()} weeks")
    axes["front"].plot(run.time, run.front / 1000, color="C2", label="adults reach 1 a metre")
    axes["front"].plot(run.time, linear_speed * run.time / 1000, "--", color="grey", label="c*·t")
    axes["front"].set(xlabel="time (weeks)", ylabel="front (km)", title="the front")
    axes["front"].legend(frameon=False)
    figure.suptitle(title)
    figure.savefig(path, dpi=80)


def main(folder: Path) -> None:
    both, over = models(), {"diapause": DIAPAUSE}
    linear = spread.speed(both["slow"], over=over).speed
    rounded = spread.speed(both["slow"].with_parameters(**ROUNDED_RATES), over=over).speed
    columns = {"printed": TABLE_3_3, "computed, its rounded rates": rounded[:-1], "computed": linear[:-1]}
    show("Table 3.3: analytic speed c*", pd.Index(DIAPAUSE[:-1], name="diapause"), columns)
    for (name, model), table in zip(both.items(), ("3.1", "3.2"), strict=True):
        runs = spread.simulate(model, over=over)
        usual = runs.sel(diapause=0.4)
        columns = {"printed": TABLES_3_1_AND_3_2[name], "computed": [thesis_speed(usual.front, n) for n in STEPS]}
        show(f"Table {table}: simulated speed, {name} fecundity, diapause 0.4", pd.Index(STEPS, name="steps"), columns)
        columns = {"printed": ANNEX_C[name], "computed": thesis_speed(runs.front, 520)}
        columns |= {"long-run estimate": runs.speed, "its error": runs.speed_error, "c*": linear}
        show(f"Annex C: simulated speed, {name} fecundity, 520 steps", pd.Index(DIAPAUSE, name="diapause"), columns)
        title = f"Triatoma dimidiata: {name} fecundity, diapause 0.4"
        draw(usual, linear.sel(diapause=0.4).item(), title, folder / f"triatomine_{name}.png")

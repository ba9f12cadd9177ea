"""Pulsed migration with an Allee effect: the thresholds and figures of Girard (2010), recomputed."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import spread

PERIODS = [1, 2, 5]
COLOURS = {"continuous": "C0", "pulsed, T = 2": "C1"}
MAP_DURATION = 1000


def continuous(model: spread.Model) -> spread.Model:
    return model.replace(migration={"period": None})


def show(title: str, rows: list[dict[str, object]]) -> None:
    print(f"{title}\n{pd.DataFrame(rows).to_string(index=False, float_format='{:.8f}'.format)}\n")


def one_patch() -> spread.Model:
    """The example, with its initial density as a parameter."""
    return spread.load("pulsed_patch").replace(parameters={"start": 200}, initial={"n": "start"})


def five_patches() -> spread.Model:
    """The example, with the initial density of the inner patches as a parameter."""
    return spread.load("five_patches").replace(parameters={"inner": 0}, initial={"n": [1, *["inner"] * 3, 1]})


def folds(model: spread.Model, name: str, interval: tuple[float, float]) -> dict[str, float]:
    pulsed = spread.threshold(model, name, interval, over={"T": PERIODS}).threshold
    steady = spread.threshold(continuous(model), name, interval).threshold.item()
    return {"continuous": steady} | {f"T = {period}": pulsed.sel(T=period).item() for period in PERIODS}


def draw_branches(axes: Axes, diagram: xr.Dataset, label: str) -> None:
    is_fold = diagram.event == "fold"
    for number in np.unique(diagram.branch):
        for flag, style in ((True, "-"), (False, "--")):
            shown = (diagram.branch == number) & ((diagram.stable == flag) | is_fold)
            name = label if flag and number == 1 else None
            axes.plot(diagram.value, diagram.total.where(shown), style, color=COLOURS[label], label=name)
    axes.plot(diagram.value[is_fold], diagram.total[is_fold], "o", color=COLOURS[label], markersize=4)


def one_patch_results(folder: Path, fold: float) -> None:
    patch = one_patch()
    empty = patch.with_parameters(p=fold, start=0)
    emigration, immigration = folds(patch, "p", (0.1, 0.2)), folds(empty, "sigma", (0, 20))
    shifted = spread.threshold(continuous(patch).with_parameters(sigma=0.1), "p", (0.1, 0.2)).threshold.item()
    show(
        "One patch: folds",
        [
            {"fold": "emigration p", "printed": f"{fold:.5f}; pulsed, lower"} | emigration,
            {"fold": "immigration σ, at p*", "printed": "about 8.7; pulsed, 7.3"} | immigration,
        ],
    )
    print(f"With σ = 0.1 the continuous fold is {shifted:.8f}; p* + 2σ/(K + Ka) is {fold + 0.2 / 250:.8f}.\n")

    orbits = spread.equilibria(patch)
    rows = zip(orbits.total.values, orbits.multiplier.values.real, orbits.stable.values, strict=True)
    show("Orbits at p = 0.15, T = 2", [{"after the pulse": n, "multiplier": m, "stable": s} for n, m, s in rows])

    figure = Figure(figsize=(10, 7), layout="constrained")
    (in_p, in_sigma), (extinction, invasion) = figure.subplots(2, 2)
    between = {"p": (emigration["T = 2"] + fold) / 2, "sigma": (immigration["T = 2"] + immigration["continuous"]) / 2}
    outcomes = []
    for label, form in zip(COLOURS, (continuous, lambda model: model), strict=True):
        draw_branches(in_p, spread.branches(form(patch), "p", (0, 0.2)), label)
        draw_branches(in_sigma, spread.branches(form(empty), "sigma", (0, 12)), label)
        outcomes.append({"migration": label})
        for axes, model, name in ((extinction, patch, "p"), (invasion, empty, "sigma")):
            run = spread.simulate(form(model).with_parameters(**{name: between[name]}), duration=200)
            axes.plot(run.time, run.density.squeeze(), color=COLOURS[label], linewidth=1)
            outcomes[-1][f"from {model.parameters['start']:g}, {name} = {between[name]:.4g}"] = run.final.item()
    show("Density at time 200, between the two folds", outcomes)
    in_p.set(xlabel="emigration rate p", ylabel="density", title="Equilibria (pulsed: just after the pulse)")
    in_sigma.set(xlabel="immigration σ", ylabel="density", title="The same at p = p*; dashed is unstable")
    extinction.set(xlabel="time", ylabel="density", title=f"p = {between['p']:.4f}: pulses cause extinction")
    invasion.set(xlabel="time", ylabel="density", title=f"σ = {between['sigma']:.2f}: pulses cause invasion")
    in_p.legend(frameon=False)
    figure.savefig(folder / "pulsed_one_patch.png", dpi=90)


def five_patch_results(folder: Path) -> None:
    pinned = five_patches()
    full = pinned.with_parameters(Ka=0.6, inner=1)
    show(
        "Five patches: folds in p",
        [
            {"case": "pinning ends", "printed, pulsed": "0.0174"} | folds(pinned, "p", (0.01, 0.03)),
            {"case": "all collapse", "printed, pulsed": "0.05 to 0.065"} | folds(full, "p", (0.04, 0.08)),
        ],
    )
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    invasion, collapse, plane = figure.subplots(1, 3)
    for axes, model, p, patch, level in ((invasion, pinned, 0.02, 2, 0.5), (collapse, full, 0.065, 1, 0.3)):
        run = spread.simulate(continuous(model).with_parameters(p=p), duration=250, save_every=0.25)
        density = run.density.sel(stage="n")
        beyond = density.sel(patch=patch).values - level
        at = np.flatnonzero(beyond[1:] * beyond[:-1] <= 0)[0]
        time = run.time.values[at] + 0.25 * beyond[at] / (beyond[at] - beyond[at + 1])
        print(f"Continuous, p = {p}: patch {patch} passes {level} at t = {time:.1f}.")
        axes.plot(run.time, density[:, :3], label=["patches 1 and 5", "patches 2 and 4", "patch 3"])
        axes.set(xlabel="time", ylabel="density", title=f"Continuous, Ka = {model.parameters['Ka']}, p = {p}")
    invasion.legend(frameon=False)
    pinning_map(plane, pinned)
    figure.savefig(folder / "pulsed_five_patches.png", dpi=90)


def pinning_map(axes: Axes, model: spread.Model) -> None:
    """Simulated outcomes beside the fold, which is found without them."""
    design = {"p": np.linspace(0.012, 0.02, 100), "T": np.linspace(1, 20, 100)}
    runs = spread.simulate(model.replace(run={"rtol": 1e-6, "save_at": [0]}), over=design, duration=MAP_DURATION)
    fold = spread.threshold(model, "p", (0.01, 0.03), over={"T": design["T"]}).threshold
    arrival = runs.colonisation_time.sel(patch=3)
    invaded, beyond = arrival.notnull(), runs.p > fold
    print(
        f"\nPinning map: of {invaded.size:,} sets, {beyond.sum().item():,} are past the fold. By time {MAP_DURATION}, "
        f"{(invaded & beyond).sum().item():,} of those and {(invaded & ~beyond).sum().item():,} others are invaded."
    )
    mesh = axes.pcolormesh(design["p"], design["T"], arrival.T, norm="log", rasterized=True)
    axes.plot(fold, design["T"], color="C3", label="fold")
    axes.text(0.0125, 4, "pinned")
    axes.set(xlabel="migration rate p", ylabel="period T", title="Pulsed, Ka = 0.25")
    axes.locator_params(axis="x", nbins=5)
    axes.figure.colorbar(
        mesh, label="time until patch 3 is colonised", format="%g", ticks=[100, 200, 500]
    ).minorticks_off()
    axes.legend()


def closed_forms() -> None:
    """One formula holds both laws, so that they share a compiled program."""
    r, p, period, size = 0.3, 0.1, 2.0, 50.0
    model = spread.Model(
        parameters={"r": r, "p": p, "size": size},
        growth={"n": "r * n * (1 - n / size)"},
        migration={"rate": "p", "period": period},
        initial={"n": 10},
    )
    orbits = spread.equilibria(model, over={"r": [r, -r]}).isel(equilibrium=1)
    decay, kept = np.exp(-r * period), np.exp(-p * period)
    exact = {
        "logistic": (size * (kept - decay) / (1 - decay), decay / kept),
        "inverse logistic": (size * (1 - decay * kept) / (1 - decay), 1 / (decay * kept)),
    }
    rows = []
    for (law, (state, multiplier)), n, m in zip(exact.items(), orbits.total, orbits.multiplier.real, strict=True):
        rows.append({"quantity": f"{law}: orbit", "closed form": state, "computed": n.item()})
        rows.append({"quantity": f"{law}: multiplier", "closed form": multiplier, "computed": m.item()})
    lost = spread.threshold(model, "p", (0, 1)).threshold.item()
    rows.append({"quantity": "logistic: orbit lost at p", "closed form": r, "computed": lost})

    # At first each patch of a one-way chain shrinks by its own multiplier, if it alone holds a few individuals.
    rates = np.array([0.1, 0.2, 0.3])
    chain = model.replace(
        parameters={"r": -r, "p": rates, "seeded": 1},
        patches={"count": 3, "network": "one_way"},
        initial={"n": "1e-9 * (patch == seeded)"},
    )
    after = spread.simulate(chain, over={"seeded": [1, 2, 3]}, duration=period).final.squeeze().values
    for patch, (rate, share) in enumerate(zip([*rates[:-1], 0], np.diag(after) / 1e-9, strict=True), start=1):
        name = f"one-way chain: multiplier {patch}"
        rows.append({"quantity": name, "closed form": np.exp(-(rate + r) * period), "computed": share})
    show(f"\nClosed forms at r = {r}, p = {p}, T = {period:g}, K = Ka = {size:g}", rows)


def main(folder: Path) -> None:
    r, capacity, allee = (one_patch().parameters[name] for name in ("r", "K", "Ka"))
    one_patch_results(folder, fold=r * (capacity - allee) ** 2 / (4 * capacity * allee))
    five_patch_results(folder)
    closed_forms()

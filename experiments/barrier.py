"""The delay that a sprayed strip buys a village against triatomines, by its width and its kill rate."""

from pathlib import Path

from matplotlib.figure import Figure

import spread

WIDTHS = [0, 50, 100, 200, 300, 400, 600, 800]
KILLS = [0.1, 0.2, 0.4, 0.7, 1.0]
VILLAGE = 1000


def main(folder: Path) -> None:
    model = spread.load("barrier")
    result = spread.simulate(model, over={"width": WIDTHS, "kill": KILLS}, steps=240)
    arrival = result.arrival_time.sel(x=VILLAGE)
    delay = arrival - arrival.sel(width=0)
    print(f"With no strip, adults reach 1 a metre at the village in week {arrival[0, 0].item():.0f}")
    print("Weeks of delay, by the width of the strip (m) and the share killed each week")
    print(delay.to_pandas().to_string(float_format="%.0f"))

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    along, by_width = figure.subplots(1, 2)
    along.axvspan(0, 400, color="0.9")
    along.plot(result.x, result.arrival_time.sel(width=0).isel(kill=0), color="black", label="no strip")
    for kill in KILLS:
        along.plot(result.x, result.arrival_time.sel(width=400, kill=kill), label=f"{kill:.0%} killed")
        by_width.plot(WIDTHS, delay.sel(kill=kill), marker="o", markersize=3)
    along.set(xlim=(-500, VILLAGE), ylim=(0, 180), xlabel="x (m)", ylabel="arrival (week)", title="A strip of 400 m")
    along.legend(frameon=False)
    by_width.set(xlabel="width of the strip (m)", ylabel="delay (weeks)", title="Delay at the village")
    figure.savefig(folder / "barrier.png", dpi=100)

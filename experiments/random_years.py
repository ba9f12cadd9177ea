"""The worth of diapause to triatomines when good and bad years come at random."""

from pathlib import Path

from matplotlib.figure import Figure

import spread

DIAPAUSE = [0, 0.4, 0.6, 0.8, 0.9, 0.95, 0.98]
BAD_YEARS = [0, 0.2, 0.4, 0.6]


def with_bad_years(model: spread.Model) -> spread.Model:
    """In a bad year no eggs are laid, and 30% more of the active insects die each week. Diapause is a shelter."""
    bad = {"fecundity": 0, "juvenile_survival": "0.7 * juvenile_survival", "adult_survival": "0.7 * adult_survival"}
    years = {"states": [{}, bad], "weights": ["1 - bad_years", "bad_years"], "lasts": 52, "samples": 65_536}
    return model.replace(parameters={"bad_years": 0}, environment=years)


def main(folder: Path) -> None:
    result = spread.speed(
        with_bad_years(spread.load("triatomine")), over={"diapause": DIAPAUSE, "bad_years": BAD_YEARS}
    )
    print("Stochastic speed in m/week, by diapause and share of bad years (0: no invasion)")
    print(result.speed.to_pandas().round(2).to_string())
    print(f"Largest standard error: {result.speed_error.max().item():.2f} m/week")

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="diapause", ylabel="speed (m/week)", title="Speed, with two standard errors")
    for share in BAD_YEARS:
        one = result.sel(bad_years=share)
        axes.errorbar(DIAPAUSE, one.speed, 2 * one.speed_error, marker="o", markersize=3, label=f"{share:.0%}")
    axes.legend(title="bad years", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(folder / "random_years.png", dpi=110)

"""The dimensions, units and descriptions of what `simulate` returns."""

from collections.abc import Sequence

from spread._study.study import Label


def run_labels(
    names: Sequence[str],
    places: tuple[str, ...] = (),
    *,
    length_unit: str = "{distance}",
    replicate: tuple[str, ...] = (),
    **descriptions: str,
) -> dict[str, Label]:
    """The labels of `names`, in that order. `descriptions` replace the usual ones."""
    speed_unit = f"{length_unit}/{{time}}"
    arrival = Label((*replicate, *places), "{time}", "when the density first reached the front's threshold")
    usual = {
        "speed": Label((), speed_unit, "long-run speed of the front"),
        "speed_error": Label((), speed_unit, "how far the long-run speed may be from this"),
        "final": Label((*replicate, "stage", *places), "", "density at the end"),
        "density": Label((*replicate, "time", "stage", *places), "", "density"),
        "front": Label((*replicate, "time"), length_unit, "furthest crossing of the front's threshold"),
        "front_threshold": Label((), "", "the density that marks the front"),
        "front_mean": Label(("time",), length_unit, "mean of the replicates' fronts"),
        "front_sd": Label(("time",), length_unit, "standard deviation of the replicates' fronts"),
        "area": Label((*replicate, "time"), f"{length_unit}^2", "area in which the density reaches the threshold"),
        "arrival_time": arrival,
        "colonisation_time": arrival,
        "extinction_time": Label(("stage", *places), "{time}", "when a population that was present died out for good"),
        "end_time": Label((), "{time}", "when the run ended: early, if it blew up or failed"),
    }
    return {
        name: Label(*usual[name][:2], descriptions[name]) if name in descriptions else usual[name] for name in names
    }

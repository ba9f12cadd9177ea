"""One life cycle said in every way, and the mistakes that people make in saying it."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import spread
from tests.support.reference import gaussian, speed_and_decay, stay

STAYING, MOVING = np.array([[0.2, 0], [0.5, 0.7]]), np.array([[0, 3.0], [0, 0]])
STAGES = ["seed", "plant"]
GIVEN_A_KERNEL = [{"from": "plant", "to": "seed", "kernel": "wind"}]
LIFE_CYCLES = {
    "transitions that add up": {
        "stages": STAGES,
        "transitions": [
            {"from": "seed", "to": "*", "rate": 0.2},
            {"from": STAGES, "to": "plant", "rate": "0.3"},
            {"from": "plant", "to": "plant", "rate": 0.4},
            {"from": "plant", "to": "seed", "rate": lambda seeds, total: seeds / (1 + total), "kernel": "wind"},
        ],
    },
    "a matrix of formulas": {"stages": STAGES, "matrix": [[0.2, "seeds"], [0.5, 0.7]], "transitions": GIVEN_A_KERNEL},
    "numbered stages": {"matrix": STAYING + MOVING, "transitions": [{"from": 2, "to": 1, "kernel": "wind"}]},
    "parts": {"matrix": [{"rates": STAYING}, {"rates": MOVING, "kernel": "wind"}]},
    "a DataFrame": {"matrix": pd.DataFrame(STAYING + MOVING, STAGES, STAGES).iloc[::-1], "transitions": GIVEN_A_KERNEL},
}


@pytest.mark.parametrize("lifecycle", LIFE_CYCLES.values(), ids=LIFE_CYCLES)
def test_every_way_of_saying_a_life_cycle_gives_its_speed(lifecycle):
    kernels = {"wind": {"type": "gaussian", "sigma": 4}}
    result = spread.speed(spread.load({"parameters": {"seeds": 3}, "kernels": kernels, "lifecycle": lifecycle}))
    assert result.speed == pytest.approx(speed_and_decay([(STAYING, stay), (MOVING, gaussian(4))], 3)[0], rel=1e-9)
    assert result.speed.attrs["units"] == "distance/step"


def test_setting_a_derived_parameter_replaces_its_formula_in_a_new_model():
    model = spread.load("triatomine")
    changed = model.with_parameters(flight_metres=10, step_days="2 * 7")
    assert (changed.parameters["flight_metres"], changed.parameters["maturation"]) == (10, 14 / 266.35)
    assert model.parameters["flight_metres"] == 3.33 * 7
    assert spread.load(changed.to_dict()).parameters == changed.parameters


def mixture(*parts):
    return {"type": "mixture", "parts": [{"weight": weight, "kernel": kernel} for weight, kernel in parts]}


FIRST = ("lifecycle", "transitions", 0)


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        ((*FIRST, "to"), "juvenil", "transitions[1].to: unknown stage 'juvenil'; did you mean 'juvenile'?"),
        ((*FIRST, "kernel"), "fligt", "transitions[1].kernel: unknown kernel 'fligt'; did you mean 'flight'?"),
        ((*FIRST, "rat"), 1, "transitions[1]: unknown key 'rat'; did you mean 'rate'?"),
        ((*FIRST, "rate"), "diapuase", "transitions[1].rate: unknown name 'diapuase'; did you mean 'diapause'?"),
        ((*FIRST, "rate"), -1, "transitions[1].rate (juvenile -> juvenile): the rate is -1"),
        ((*FIRST, "rate"), "diapause - 1", "transitions[1].rate (juvenile -> juvenile): is -0.6"),
        ((*FIRST, "rate"), "9**9**9", "transitions[1].rate: formula '9**9**9'"),
        ((*FIRST, "rate"), None, "transitions[1]: give a rate"),
        ((*FIRST, "rate"), "lag(adult, 1)", "add a stage for the past"),
        (("kernel",), {}, "unknown key 'kernel'; did you mean 'kernels'?"),
        (("steps",), 10, "'steps' belongs in the section [run]"),
        (("units",), "m/week", "as { distance = ..., time = ... }"),
        (("kernels", "flight", "type"), "normal", "did you mean 'gaussian'?"),
        (("kernels", "flight", "b"), 1, "unknown key 'b'; choose from scale, drift"),
        (("format",), 2, "upgrade spread"),
        (("kernels", "flight", "type"), "laplac", "kernels.flight: unknown kernel type 'laplac'; did you mean"),
        (("kernels", "flight", "sigma"), 1, "kernels.flight: a laplace kernel takes scale, not sigma"),
        (("kernels", "flight", "scale"), 0, "kernels.flight.scale: is 0; it must be positive"),
        (("kernels", "flight", "scale"), "total", "kernels.flight.scale: this cannot vary with density"),
        (("kernels", "flight"), mixture((0.5, "stay")), "the sum of the weights: is 0.5"),
        (("kernels", "flight"), mixture((1, "flight")), "mixtures contain each other in a circle"),
        (("parameters", "step_days"), "fecundity", "circle (step_days -> fecundity -> step_days)"),
        (("parameters", "adult"), 1, "parameters.adult: this would hide a stage"),
        (("parameters", "exp"), 1, "parameters.exp: this would hide a built-in name"),
        (("initial", "adult"), np.nan, "initial.adult: expected a finite number, not NaN"),
        (("lifecycle", "ceiling"), {"adlt": 1}, "lifecycle.ceiling: unknown stage 'adlt'"),
        (("lifecycle", "matrix"), [[1, 2], [3]], "not square"),
        (("lifecycle", "stages"), ["adult", "adult"], "listed twice"),
    ],
)
def test_a_mistake_is_named_by_its_place(keys, value, message):
    scenario = section = spread.load("triatomine").to_dict()
    for key in keys[:-1]:
        section = section[key]
    section[keys[-1]] = value
    with pytest.raises(spread.ModelError) as refusal:
        spread.speed(spread.load(scenario))
    assert message in str(refusal.value)
    assert len(str(refusal.value)) < 200


def test_a_change_that_the_model_would_not_see_is_refused():
    model = spread.load("ricker")
    with pytest.raises(TypeError, match="with_parameters"):
        model.parameters["r"] = 2
    with pytest.raises(AttributeError):
        model.r = 2
    assert model.parameters | {"r": 2} == {"r": 2, "K": 100}
    assert pickle.loads(pickle.dumps(model)).parameters == pickle.loads(pickle.dumps(model.parameters))
    assert jax.tree.map(lambda value: 2 * value, model.parameters) == {"r": 3.6, "K": 200}

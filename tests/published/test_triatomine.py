"""The shipped example: its recomputed speeds, its derivatives, and the ways to ask for them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spread
from spread import Status
from tests.support.reference import laplace, log_root, speed_and_decay, stay

MODEL = spread.load("triatomine")
DIAPAUSE = np.arange(10) / 10
OF_THE_FILE, OF_ROUNDED_RATES = np.transpose(
    [
        (20.815745, 20.83655292),
        (20.606176, 20.62675490),
        (20.363347, 20.38365990),
        (20.077782, 20.09778346),
        (19.735628, 19.75525898),
        (19.315526, 19.33470247),
        (18.782048, 18.80065150),
        (18.069913, 18.08775480),
        (17.036647, 17.05338925),
        (15.250236, 15.26508560),
    ]
)
ROUNDED_RATES = {
    "adult_survival": 0.985417,
    "juvenile_survival": 0.986044,
    "maturation": 1 - 0.973719,
    "fecundity": 4.41875,
    "diapause_survival": 0.992810,
    "flight_metres": 23.333331,
}


def parts_of(values):
    juvenile, resting, adult = (values[f"{stage}_survival"] for stage in ("juvenile", "diapause", "adult"))
    matures, delays = values["maturation"], values["diapause"]
    staying = [
        [juvenile * (1 - matures), 0, 0],
        [juvenile * matures * delays, resting * delays, 0],
        [juvenile * matures * (1 - delays), resting * (1 - delays), 0],
    ]
    flying = [[0, 0, adult * values["fecundity"]], [0, 0, 0], [0, 0, adult]]
    return [(np.array(staying), stay), (np.array(flying), laplace(values["flight_metres"]))]


def reference(**changed):
    values = MODEL.with_parameters(**changed).parameters
    return speed_and_decay(parts_of(values), 1 / values["flight_metres"])[0]


def test_table_3_3():
    result = spread.speed(MODEL, over={"diapause": [*DIAPAUSE, 1]})
    np.testing.assert_allclose(result.speed, [*OF_THE_FILE, 0], rtol=0, atol=5e-7)
    np.testing.assert_allclose(result.speed[:10], [reference(diapause=value) for value in DIAPAUSE], rtol=1e-12)
    assert result.status.values.tolist() == [Status.OK] * 10 + [Status.NO_GROWTH]
    assert result.growth_rate[10] == pytest.approx(0.99287, abs=5e-6)
    rounded = spread.speed(MODEL.with_parameters(**ROUNDED_RATES), over={"diapause": DIAPAUSE})
    np.testing.assert_allclose(rounded.speed, OF_ROUNDED_RATES, rtol=0, atol=5e-9)


def test_sensitivities_to_given_and_derived_parameters():
    result = spread.speed(MODEL, sensitivities=True)
    assert result.parameter[result.derived].size == 6
    for name, value in MODEL.parameters.items():
        slope = (reference(**{name: value * (1 + 1e-5)}) - reference(**{name: value * (1 - 1e-5)})) / (2e-5 * value)
        assert result.sensitivity.sel(parameter=name).item() == pytest.approx(slope, rel=1e-6)
        assert result.elasticity.sel(parameter=name).item() == pytest.approx(slope * value / reference(), rel=1e-6)


def test_an_entry_of_zero_is_raised_without_dispersal():
    (staying, _), flying = parts_of(MODEL.parameters)
    nudge = np.zeros((3, 3))
    nudge[0, 1] = 1e-6
    up, down = (speed_and_decay([(staying + sign * nudge, stay), flying], 1 / 23.31)[0] for sign in (1, -1))
    found = spread.speed(MODEL, sensitivities=True).matrix_sensitivity.sel({"to": "juvenile", "from": "diapausing"})
    assert found.item() == pytest.approx((up - down) / 2e-6, rel=1e-6)


def test_other_values_and_other_numbers_of_sets_compile_nothing(caplog):
    spread.speed(MODEL, over={"diapause": [0.5]})
    with jax.log_compiles():
        jax.jit(lambda: 1)()
    assert "Compiling" in caplog.text
    caplog.clear()
    jax.config.update("jax_log_compiles", True)  # the work is done on other threads, which a `with` does not reach
    try:
        for eggs, count in ((10, 3), (500.5, 5000)):
            spread.speed(MODEL.with_parameters(lifetime_eggs=eggs), over={"diapause": np.linspace(0, 0.5, count)})
    finally:
        jax.config.update("jax_log_compiles", False)
    assert not caplog.text


def test_float32_is_good_to_a_few_millionths():
    result = spread.speed(MODEL, over={"diapause": DIAPAUSE}, precision="float32")
    assert (result.speed.dtype, result.attrs["precision"]) == (np.float32, "float32")
    np.testing.assert_allclose(result.speed, OF_THE_FILE, rtol=5e-6)


def test_the_speed_function_under_the_callers_jit_grad_and_vmap():
    speed = spread.speed_function(MODEL)
    sets = {"diapause": jnp.array([0.4, 1, 2]), "maturation": jnp.full(3, 0.03)}
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(speed)))(sets)
    assert values.dtype == np.float32
    np.testing.assert_allclose(values, [reference(maturation=0.03), 0, np.nan], rtol=5e-6)
    up, down = (reference(maturation=0.03 + step) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(slopes["maturation"], [(up - down) / 2e-6, 0, np.nan], rtol=1e-4)


def test_the_speed_function_refuses_what_it_cannot_do():
    speed = spread.speed_function(MODEL)
    for call, message in [
        (lambda: speed({"diapuase": 0.4}), "did you mean 'diapause'"),
        (lambda: speed({"diapause": [0.1, 0.2]}), "use jax.vmap"),
        (lambda: speed(0.4), "expected a dict"),
        (lambda: jax.make_jaxpr(jax.hessian(speed))({"diapause": 0.4}), "first derivatives only"),
        (lambda: spread.speed_function(spread.load("five_patches")), "use speed"),
    ]:
        with pytest.raises(spread.ModelError, match=message):
            call()


def test_the_figure_shows_the_curve_of_the_chosen_set():
    result = spread.speed(MODEL, over={"diapause": [0.4, 0.9]}).sel(diapause=0.9)
    curve, structure = spread.plot(result).axes
    rates, speeds = curve.lines[0].get_xydata().T
    parts, finite = parts_of(MODEL.with_parameters(diapause=0.9).parameters), rates < 1 / 23.31
    np.testing.assert_allclose(speeds[finite], [log_root(parts, s) / s for s in rates[finite]], rtol=1e-9)
    assert np.isnan(speeds[~finite]).all()
    assert np.nanmin(speeds) == pytest.approx(15.250236) == curve.lines[-1].get_ydata()[0]
    assert [bar.get_height() for bar in structure.patches] == [*result.stable_structure, *result.front_structure]


def test_the_figure_ranks_the_elasticities(tmp_path):
    axes = spread.plot(spread.speed(MODEL, sensitivities=True), tmp_path / "speed.png").axes
    assert [label.get_text() for label in axes[2].get_yticklabels()][-2:] == ["step_days", "adult_survival"]
    assert axes[3].get_title() == "by matrix entry"


def test_the_figure_of_a_set_without_a_speed_says_why():
    (axes,) = spread.plot(spread.speed(MODEL, over={"diapause": [2]}).isel(diapause=0)).axes
    assert "INVALID" in axes.texts[0].get_text()

"""`make gpu-check` needs XLA's GPU compiler. Its way to a job, and its reading of a compiled program, do not."""

import pytest

import spread
from experiments.gpu_check import limits
from experiments.gpu_check.loops import Loop, whole_program
from spread._sweep.dry_run import plan

PROGRAM = """
%write_row (history: f64[50,100], row: f64[100], t: s32[]) -> f64[50,100] {
  %history = f64[50,100]{1,0} parameter(0)
  %row = f64[100]{0} parameter(1)
  %t = s32[] parameter(2)
  %wide = f64[1,100]{1,0} bitcast(%row)
  ROOT %written = f64[50,100]{1,0} dynamic-update-slice(%history, %wide, %t, %t), metadata={op_name="jit(f)/while"}
}

%skip (a: f64[100]) -> f64[100] {
  ROOT %a = f64[100]{0} parameter(0)
}

%duplicate (b: f64[100]) -> f64[100] {
  %b = f64[100]{0} parameter(0)
  ROOT %copied = f64[100]{0} copy(%b)
}

%step (state: (s32[], f64[100], f64[50,100])) -> (s32[], f64[100], f64[50,100]) {
  %state = (s32[], f64[100]{0}, f64[50,100]{1,0}) parameter(0)
  %i = s32[] get-tuple-element(%state), index=0
  %n = f64[100]{0} get-tuple-element(%state), index=1
  %h = f64[50,100]{1,0} get-tuple-element(%state), index=2
  %m = f64[100]{0} conditional(%i, %n, %n), branch_computations={%skip, %duplicate}
  %kept = f64[50,100]{1,0} fusion(%h, %m, %i), kind=kLoop, calls=%write_row
  ROOT %next = (s32[], f64[100]{0}, f64[50,100]{1,0}) tuple(%i, %m, %kept)
}

ENTRY %main (start: (s32[], f64[100], f64[50,100])) -> (s32[], f64[100], f64[50,100]) {
  %start = (s32[], f64[100]{0}, f64[50,100]{1,0}) parameter(0)
  ROOT %end = (s32[], f64[100]{0}, f64[50,100]{1,0}) while(%start), condition=%skip, body=%step, COUNT
}
"""


@pytest.mark.parametrize(
    ("count", "waits"), [('backend_config={"known_trip_count":{"n":"50"}}', 1), ("metadata={}", 2)]
)
def test_a_step_is_counted_from_the_compilers_text(count, waits):
    step = limits.life_cycle_step(whole_program(PROGRAM.replace("COUNT", count)), steps=50)
    # Each launch reads and writes one row of 800 bytes, and the second reads an index of 4.
    assert step == limits.Turn(launches=2, waits=waits, bytes=4 * 800 + 4)


@pytest.mark.parametrize(("attempts", "conditionals", "is_kept"), [(8, 0, True), (7, 0, False), (16, 1, False)])
def test_the_integrator_may_wait_once_in_eight_attempts(attempts, conditionals, is_kept):
    attempt = Loop(attempts, launches=5, bytes=1000, conditionals=conditionals)
    block = Loop(None, inner=[attempt])
    block.add(attempt, attempts)
    turn = limits.integrator_attempt(Loop(inner=[block]))
    assert turn.launches == 5
    assert (not list(limits.broken_limits("attempt", turn, None, 1.5, False))) == is_kept


@pytest.mark.parametrize(
    ("launches", "waits", "memory", "alarm", "broken"),
    [(10, 0, 1, False, 0), (10, 0, 2.5, False, 0), (11, 0, 0.9, False, 2), (10, 1, 2.6, True, 3)],
)
def test_each_limit_of_a_step_can_be_broken(launches, waits, memory, alarm, broken):
    assert len(list(limits.broken_limits("step", limits.Turn(launches, waits, 0), 10, memory, alarm))) == broken


def test_a_dry_run_plans_for_a_gpu_that_is_not_there():
    planned = plan(spread.speed, spread.load("triatomine"), over={"diapause": [0, 0.5]}, device="gpu")
    assert planned.design.count == 2
    assert "diapause" not in planned.shared

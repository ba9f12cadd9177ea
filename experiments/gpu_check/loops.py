"""What one turn of each loop costs, read from the text of a program that XLA has compiled for a GPU."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_INSTRUCTION = re.compile(r"^ +(?:ROOT )?%([\w.-]+) = (.*?) ([a-z][\w-]*)\((.*?)\)(, .*)?$", re.MULTILINE)
_ARRAY = re.compile(r"\b(?:pred|[a-z]+?(\d+)\w*)\[([\d,]*)\]")
_LAUNCH_NOTHING = {
    *("parameter", "constant", "tuple", "get-tuple-element", "bitcast"),
    *("add-dependency", "after-all", "opt-barrier", "async-done", "copy-done", "fusion-done"),
}
_READ_A_PART = {"slice", "dynamic-slice", "gather"}


class _Instruction(NamedTuple):
    operation: str
    bytes: int  # of its result
    operands: list[str]
    attributes: str

    def called(self, *keys: str) -> list[str]:
        lists = re.findall(rf"\b(?:{'|'.join(keys)})=(\{{[^}}]*\}}|%[\w.-]+)", self.attributes)
        return re.findall(r"%([\w.-]+)", " ".join(lists))


_Computation = dict[str, _Instruction]  # by name, in order; the last is the result


@dataclass
class Loop:
    """One turn. An inner loop of unknown count is taken to turn once, and a conditional to take its dearest branch."""

    turns: int | None = 1  # None if it is not known when compiling
    launches: int = 0
    bytes: int = 0  # read from and written to the card's memory
    conditionals: int = 0
    open_loops: int = 0  # inner loops of unknown count
    inner: list["Loop"] = field(default_factory=list)

    @property
    def waits(self) -> int:
        """The times that the host must read a flag from the card before it can launch more."""
        return self.conditionals + self.open_loops + (self.turns is None)

    @property
    def heaviest(self) -> "Loop":
        """The inner loop that moves most. One of unknown count is guessed to turn 100 times."""
        return max(self.inner, key=lambda loop: loop.bytes * (loop.turns or 100))

    def add(self, part: "Loop", times: int = 1) -> None:
        self.launches += times * part.launches
        self.bytes += times * part.bytes
        self.conditionals += times * part.conditionals
        self.open_loops += times * part.open_loops


def _size(shape: str) -> int:
    arrays = _ARRAY.findall(shape)
    return sum(int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", lengths))) for bits, lengths in arrays)


def _instructions(body: str) -> _Computation:
    return {
        name: _Instruction(operation, _size(shape), re.findall(r"%([\w.-]+)", operands), attributes)
        for name, shape, operation, operands, attributes in _INSTRUCTION.findall(body)
    }


def _bytes_read(fused: _Computation, name: str) -> int:
    read = 0
    for user_name, user in fused.items():
        if name not in user.operands:
            continue
        if user.operation == "bitcast":
            read += _bytes_read(fused, user_name)
        elif user.operation in _READ_A_PART:
            read += user.bytes
        elif user.operation != "dynamic-update-slice" or user.operands[0] != name:
            return fused[name].bytes
    return min(read, fused[name].bytes)


def _bytes_written(fused: _Computation, name: str) -> int:
    result = fused[name]
    if result.operation in ("tuple", "bitcast"):
        return sum(_bytes_written(fused, operand) for operand in result.operands)
    return fused[result.operands[1]].bytes if result.operation == "dynamic-update-slice" else result.bytes


def _bytes_fused(fused: _Computation) -> int:
    """A slice of an array is read, or updated in place, without moving the rest."""
    read = sum(_bytes_read(fused, name) for name, part in fused.items() if part.operation == "parameter")
    return read + _bytes_written(fused, next(reversed(fused)))


def _cost(computations: dict[str, _Computation], name: str) -> Loop:
    whole, own = Loop(), computations[name]
    for instruction in own.values():
        if instruction.operation == "while":
            loop = _cost(computations, *instruction.called("body"))
            known = re.search(r'known_trip_count":\{"n":"(\d+)', instruction.attributes)
            loop.turns = int(known[1]) if known else None
            if not known:
                loop.add(_cost(computations, *instruction.called("condition")))
            whole.add(loop, loop.turns or 1)
            whole.open_loops += not known
            whole.inner.append(loop)
        elif instruction.operation in ("conditional", "call"):
            names = instruction.called("to_apply", "branch_computations", "true_computation", "false_computation")
            taken = max((_cost(computations, branch) for branch in names), key=lambda branch: branch.bytes)
            whole.add(taken)
            whole.conditionals += instruction.operation == "conditional"
            whole.inner += taken.inner
        elif instruction.operation not in _LAUNCH_NOTHING:
            whole.launches += 1
            if instruction.operation == "fusion":
                whole.bytes += _bytes_fused(computations[instruction.called("calls")[0]])
            else:
                whole.bytes += instruction.bytes + sum(own[operand].bytes for operand in instruction.operands)
    return whole


def whole_program(text: str) -> Loop:
    """The program, as a loop of one turn."""
    found = _COMPUTATION.findall(text)
    entry = next(name for is_entry, name, _ in found if is_entry)
    return _cost({name: _instructions(body) for _, name, body in found}, entry)

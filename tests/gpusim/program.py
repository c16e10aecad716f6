"""Assembles a PTX kernel, with the functions it calls inlined, into the interpreter's instructions."""

import functools
import hashlib
import os
import pickle
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from . import layout, lowering, native, ptx, registers
from .layout import Block
from .native import SPECIAL_REGISTERS, Kind
from .records import INVALID_PTX, CudaError

_TRAPS = ("__assertfail", "__assert_fail")
_NAMED_CONSTANTS = {"WARP_SZ": 32, "%smid": 0}
_DYNAMIC_SHARED = "start of dynamic shared memory"


@dataclass(frozen=True)
class AddressOf:
    """A constant that is known only when the module is loaded."""

    variable: str


class Arena:
    """Places variables one after another."""

    def __init__(self):
        self.size = 0

    def place(self, size, alignment):
        start = self.size + -self.size % alignment
        self.size = start + size
        return start


@dataclass(eq=False)
class Scope:
    """The names of one inlined copy of a function."""

    symbols: dict  # name: (space, address)
    after_return: Block | None = None
    labels: dict = field(default_factory=lambda: defaultdict(Block))
    # For the body and each open brace: a mark of its own, and its registers, which hide those outside.
    declared: list = field(default_factory=lambda: [(object(), set())])


@dataclass
class Step:
    text: str
    operands: list  # each the name of a special register, a constant, or a register as (mark, name)
    guard: tuple | None
    fields: dict


class Assembler:
    """Collects steps in basic blocks. lowering.py calls it for each statement."""

    def __init__(self, module):
        self.functions, variables = module.parsed
        self.architecture = module.architecture
        self.module_symbols = {name: ("global", AddressOf(name)) for name in module.globals}
        self.module_shared = {variable.name: variable for variable in variables if variable.space == "shared"}
        self.shared, self.local = Arena(), Arena()
        self.blocks = [Block()]
        self.call_stack = []
        self.scope = self.statement = self.guard = None
        self.first_step = {}

    def add_function(self, function, scope):
        if function.name in self.call_stack:
            raise lowering.UnknownInstruction("recursion")
        self.call_stack.append(function.name)
        outer, self.scope = self.scope, scope
        for item in ptx.statements(function.body):
            if item == "{":
                scope.declared.append((object(), set()))
            elif item == "}":
                scope.declared.pop()
            elif isinstance(item, str):
                self.start_block(scope.labels[item])
            elif isinstance(item, ptx.Variable):
                self.declare(item)
            elif item.modifiers[:1] == ["reg"] and not item.opcode:
                scope.declared[-1][1].update(name.partition("<")[0] for name in item.operands)
            elif item.modifiers != ["pragma"]:
                self.add_statement(item)
        self.scope = outer
        self.call_stack.pop()

    def declare(self, variable):
        # The arguments of an inlined call travel through the thread's local memory.
        space, arena = ("shared", self.shared) if variable.space == "shared" else ("local", self.local)
        self.scope.symbols[variable.name] = (space, arena.place(variable.size, variable.alignment))

    def add_statement(self, statement):
        self.statement = statement
        self.first_step = lowering.categories(statement)
        try:
            guard = statement.guard
            self.guard = guard and (self.value(guard.lstrip("!")), guard[0] == "!")
            lowering.lower(self, statement)
        except lowering.UnknownInstruction as error:
            message = f"unknown instruction in {self.call_stack[0]} ({error}): {statement.text}"
            raise CudaError(INVALID_PTX, message) from None

    def symbol(self, name):
        """The space and address of a variable, or None."""
        if variable := self.module_shared.pop(name, None):
            start = self.shared.place(variable.size, variable.alignment) if variable.size else _DYNAMIC_SHARED
            self.module_symbols[name] = ("shared", start)
        return self.scope.symbols.get(name) or self.module_symbols.get(name)

    def value(self, operand):
        if not isinstance(operand, str):
            return operand
        for mark, names in reversed(self.scope.declared):
            if operand in names or operand.rstrip("0123456789") in names:
                return (mark, operand)
        if operand in SPECIAL_REGISTERS:
            return operand
        if operand == "_":
            return self.temporary("discarded")
        if (number := _NAMED_CONSTANTS.get(operand, ptx.parse_integer(operand))) is not None:
            return number
        if symbol := self.symbol(operand):
            return symbol[1]
        raise lowering.UnknownInstruction(f"no operand {operand}")

    @staticmethod
    def temporary(name):
        return (None, name)

    def address(self, operand):
        """The base, the offset, and the space if the base is a variable, of "[base+offset]"."""
        base, offset = re.fullmatch(r"\[\s*([^+\s]+)\s*(?:\+\s*(\S+))?\s*\]", operand).groups()
        return base, int(offset or "0", 0), (self.symbol(base) or [None])[0]

    def emit(self, kind, operands=(), operation=None, **fields):
        if operation:
            fields["operation"] = native.operation(operation)
            if not fields["operation"]:
                raise lowering.UnknownInstruction(f"no operation {operation}")
        fields.update(self.first_step, kind=kind)
        self.first_step = {}
        values = [self.value(operand) for operand in operands]
        self.blocks[-1].steps.append(Step(self.statement.text, values, self.guard, fields))

    def compute(self, operation, *operands, **fields):
        self.emit(Kind.compute, operands, operation, **fields)
        return operands[0]

    def start_block(self, block, falls_through=True):
        if falls_through:
            self.blocks[-1].following = block
        self.blocks.append(block)

    def branch(self, target):
        self.emit(Kind.branch)
        self.blocks[-1].taken = target
        self.start_block(Block(), falls_through=bool(self.guard))

    def stop(self, kind):
        self.emit(kind)
        self.start_block(Block(), falls_through=bool(self.guard))

    def call(self, name, results, arguments):
        if name in _TRAPS:
            return self.stop(Kind.trap)
        if name not in self.functions or self.guard:
            raise lowering.UnknownInstruction(f"a call of {name}")
        function = self.functions[name]
        pairs = zip(function.results + function.parameters, results + arguments, strict=True)
        scope = Scope({formal.name: self.scope.symbols[actual] for formal, actual in pairs}, Block())
        self.add_function(function, scope)
        return self.start_block(scope.after_return)


class Program:
    """It holds no address, and so can be kept on disk."""

    def __init__(self, module, name):
        assembler = Assembler(module)
        function = assembler.functions[name]
        self.name, self.parameters, self.max_threads = name, function.parameters, function.max_threads
        arena = Arena()
        self.parameter_offsets = [arena.place(entry.size, entry.alignment) for entry in self.parameters]
        self.parameter_bytes = arena.size
        places = zip(self.parameters, self.parameter_offsets, strict=True)
        assembler.add_function(function, Scope({entry.name: ("param", offset) for entry, offset in places}))
        assembler.blocks[-1].steps.append(Step("the end", [], None, {"kind": Kind.exit}))
        self.shared_bytes = assembler.shared.size
        self.dynamic_shared_start = assembler.shared.place(0, 16)
        self.local_bytes = assembler.local.place(0, 16)
        self._encode(layout.order(assembler.blocks[:1], set(assembler.blocks)))

    def _encode(self, blocks):
        steps, slots = _link(blocks), registers.allocate(blocks, lambda operand: type(operand) is tuple)
        operands = (operand for step in steps for operand in step.operands)
        constants = dict.fromkeys(each for each in operands if type(each) in (int, AddressOf))
        self._constants = [*constants, self.dynamic_shared_start]
        places = {name: index for index, name in enumerate([*SPECIAL_REGISTERS, *constants, _DYNAMIC_SHARED])}
        self.register_count = len(places) + 1 + max(slots.values(), default=0)
        places |= {register: len(places) + slot for register, slot in slots.items()}
        code = (native.Instruction * len(steps))()
        for index, step in enumerate(steps):
            guard, negated = (places[step.guard[0]], step.guard[1]) if step.guard else (-1, 0)
            numbered = tuple([places[operand] for operand in step.operands])
            code[index] = native.Instruction(
                operands=numbered, guard=guard, guard_negated=negated, **step.fields
            )
        self._code = bytes(code)
        self.texts = [step.text for step in steps]

    def linked(self, address_of):
        """The instructions and the constants, as arrays."""
        constants = [each if type(each) is int else address_of(each.variable) for each in self._constants]
        return np.frombuffer(self._code, np.uint64), np.array([each % 2**64 for each in constants], np.uint64)


@functools.cache
def _simulators_digest():
    sources = sorted([*Path(__file__).parent.glob("*.py"), *native.SOURCES.iterdir()])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def load_program(module, name):
    """Assembling a kernel takes far longer than a test runs it for, so the result is kept."""
    digest = hashlib.sha256(f"{_simulators_digest()} {name} {module.text}".encode()).hexdigest()
    path = native.cache_directory() / f"program-{digest[:32]}.pickle"
    if path.exists():
        return pickle.loads(path.read_bytes())
    program, partial = Program(module, name), path.with_suffix(f".{os.getpid()}")
    partial.write_bytes(pickle.dumps(program))
    partial.replace(path)
    return program


def _link(blocks):
    """The steps of `blocks` in one list, with uncounted jumps where a block no longer falls through."""
    steps, starts, branches = [], {}, []
    for block, successor in zip(blocks, [*blocks[1:], None], strict=True):
        starts[block] = len(steps)
        steps += block.steps
        if block.taken:
            branches.append((steps[-1], block.taken))
        if block.following and block.following is not successor:
            steps.append(Step("a jump", [], None, {"kind": Kind.branch}))
            branches.append((steps[-1], block.following))
    for step, target in branches:
        step.fields["immediate"] = starts[target]
    return steps

"""Turns each PTX instruction into steps of the interpreter.

Most become the operation of the same name in interpreter/arithmetic.h. The rest have a function here.
A modifier that nothing here knows makes the instruction unknown; none is ignored.
"""

import re

from .native import SPACE_SHIFT, Collective, Kind, Space, operation
from .ptx import split_list, type_bytes

_TYPE = re.compile(r"[usb](?:8|16|32|64)|f(?:16|32|64)|pred")
_ROUNDINGS = ("rn", "rz", "rm", "rp")
_TO_INTEGER = ("rni", "rzi", "rmi", "rpi")
# Cache hints and memory orders mean nothing where one warp runs at a time.
_HINT = re.compile(
    r"nc|ca|cg|cs|lu|cv|wb|wt|weak|relaxed|acquire|release|acq_rel|cta|gpu|sys|volatile|L[12]::\w+"
)
_LOWERINGS = {}
# NVRTC passes inline PTX on unchecked. It is the assembler, on the user's card, that would refuse these.
_FIRST_ARCHITECTURES = {"dp4a": 61, "dp2a": 61, "match": 70, "nanosleep": 70, "tanh": 75, "redux": 80}


class UnknownInstruction(Exception):
    pass


class Modifiers:
    """An instruction's modifiers, which its lowering takes one by one."""

    def __init__(self, names):
        self.types = [name.replace("b", "u") for name in names if _TYPE.fullmatch(name)]
        self.rest = [name for name in names if not _TYPE.fullmatch(name)]

    @property
    def type(self):
        return self.types[-1]

    def take(self, *choices):
        found = next((name for name in self.rest if name in choices), None)
        if found:
            self.rest.remove(found)
        return found

    def take_all(self):
        taken, self.rest = self.rest, []
        return taken

    def take_float_mode(self):
        self.take("approx", "full")
        rounding = _ROUNDINGS.index(self.take(*_ROUNDINGS) or "rn")
        return {"rounding": rounding, "flush_subnormals": bool(self.take("ftz"))}

    def take_space(self, of_variable=None):
        space = self.take("global", "const", "shared", "local", "param") or "generic"
        self.rest = [name for name in self.rest if not _HINT.fullmatch(name)]
        return Space[of_variable or space.replace("const", "global")]


def categories(statement):
    moves_bits = statement.opcode in ("ld", "st", "mov", "selp")
    return {
        "counted": True,
        "is_float64": "f64" in statement.modifiers and not moves_bits,
        "is_approximate": "approx" in statement.modifiers or "full" in statement.modifiers,
    }


def lower(out, statement):
    is_half_extreme = statement.opcode in ("min", "max") and "f16" in statement.modifiers
    if out.architecture < (first := 80 if is_half_extreme else _FIRST_ARCHITECTURES.get(statement.opcode, 0)):
        raise UnknownInstruction(f"it needs sm_{first}, and the target is sm_{out.architecture}")
    modifiers = Modifiers(statement.modifiers)
    _LOWERINGS.get(statement.opcode, _arithmetic)(out, statement.opcode, modifiers, *statement.operands)
    if modifiers.rest:
        raise UnknownInstruction(f"modifier .{modifiers.rest[0]}")


def _lowers(*opcodes):
    def register(function):
        _LOWERINGS.update(dict.fromkeys(opcodes, function))
        return function

    return register


def _name(stem, kind):
    """The operation for one type, or else the one that serves all integers."""
    return f"{stem}.{kind}" if operation(f"{stem}.{kind}") or kind[0] == "f" else stem


def _predicate(out, operand):
    if operand.startswith("!"):
        return out.compute("not", out.temporary("negated"), operand[1:])
    return operand


def _half_as_double(out, name, operand):
    return out.compute("cvt.f64.f16", out.temporary(name), operand)


def _arithmetic(out, opcode, modifiers, *operands):
    if not modifiers.types:
        raise UnknownInstruction(f"no operation {opcode}")
    kind = modifiers.type
    if modifiers.take("cc") or opcode in ("addc", "subc", "madc"):
        return _with_carry(out, opcode, modifiers, *operands)
    if kind[0] == "f":
        return _float_arithmetic(out, "fma" if opcode == "mad" else opcode, modifiers, *operands)
    stem = ".".join([opcode, *modifiers.take_all(), *modifiers.types[:-1]])
    if stem == "mul.wide":
        return out.compute(f"mad.wide.{kind}", *operands, 0)
    if stem in ("mad.hi", "mad24.lo"):
        product = out.compute(f"{stem.replace('mad', 'mul')}.{kind}", out.temporary("a"), *operands[1:3])
        return out.compute("add", operands[0], product, operands[3])
    return out.compute(_name(stem, kind), *operands)


def _float_arithmetic(out, opcode, modifiers, result, *sources):
    mode, saturates, kind = modifiers.take_float_mode(), modifiers.take("sat"), modifiers.type
    stem = ".".join([opcode, *modifiers.take_all()])
    if kind == "f16":
        doubles = [_half_as_double(out, name, source) for name, source in zip("abc", sources, strict=False)]
        out.compute(f"{stem}.f64", result, *doubles)
        if saturates:
            out.compute("sat.f64", result, result)
        out.compute("cvt.f16.f64", result, result, **mode)
        return
    out.compute(f"{stem}.{kind}", result, *sources, **mode)
    if saturates:
        out.compute(f"sat.{kind}", result, result)


def _with_carry(out, opcode, modifiers, result, a, b, c=None):
    carry, total = out.temporary("carry"), out.temporary("total")
    carried = carry if opcode.endswith("c") else 0
    sign = "sub" if opcode.startswith("sub") else "add"
    if half := modifiers.take("lo", "hi"):
        a, b = out.compute(_name(f"mul.{half}", modifiers.type), out.temporary("a"), a, b), c
    out.compute(sign, total, out.compute(sign, total, a, b), carried)
    if "cc" in out.statement.modifiers:
        out.compute(f"carry.{sign}.u{modifiers.type[1:]}", carry, a, b, carried)
    out.compute("mov", result, total)


@_lowers("selp")
def _select(out, opcode, modifiers, *operands):
    out.compute("selp", *operands)


@_lowers("mov")
def _move(out, opcode, modifiers, result, source):
    if source == "%globaltimer":  # a second passes between readings, so a kernel that idles is soon over
        source = out.compute("add", out.temporary("timer"), out.temporary("timer"), 10**9)
        out.compute("mov", result, source)
        return
    results, sources = split_list(result), split_list(source)
    bits = 8 * type_bytes(modifiers.type) // max(len(results), len(sources))
    if len(results) > 1:
        for index, part in enumerate(results):
            out.compute("shr.u64", part, source, index * bits)
        return
    out.compute("mov", results[0], sources[0])
    for index, part in enumerate(sources[1:], 1):
        out.compute("bfi", results[0], part, results[0], index * bits, bits)


@_lowers("cvta")
def _convert_address(out, opcode, modifiers, result, source):
    to_window, space = modifiers.take("to"), modifiers.take_space()
    if space == Space["global"]:
        out.compute("mov", result, source)
        return
    out.compute("extend.u32", result, source)
    if not to_window:
        out.compute("or", result, result, space << SPACE_SHIFT)


@_lowers("isspacep")
def _is_in_space(out, opcode, modifiers, result, address):
    space = modifiers.take_space()
    out.compute("shr.u64", result, address, SPACE_SHIFT)
    out.compute("setp.eq.u64", result, result, 0 if space == Space["global"] else int(space))


def _clamp_integer(out, value, source, target):
    bits = 8 * type_bytes(target)
    low, high = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if target[0] == "s" else (0, 2**bits - 1)
    if source[0] == "s":
        out.compute("max.s64", value, value, low % 2**64)
    out.compute(f"min.{source[0]}64", value, value, min(high, 2**63 - 1) if source[0] == "s" else high)


@_lowers("cvt")
def _convert(out, opcode, modifiers, result, value):
    if len(modifiers.types) != 2:
        raise UnknownInstruction("these types")
    target, source = modifiers.types
    mode, saturates, whole = modifiers.take_float_mode(), modifiers.take("sat"), modifiers.take(*_TO_INTEGER)
    if source == "f16":
        value, source = _half_as_double(out, "a", value), "f64"
    elif source[0] != "f":
        value = out.compute(f"extend.{source}", result, value)
    if whole:
        value = out.compute(f"{whole}.{source}", result, value, **mode)
    if source[0] != "f" and target[0] != "f":
        if saturates:
            _clamp_integer(out, result, source, target)
        if type_bytes(target) <= type_bytes(source) or type_bytes(target) < 4:
            out.compute(f"extend.{target}", result, result)
        return
    through = "f32" if target == "f32" else "f64"
    out.compute(f"cvt.{through}.{source if source[0] == 'f' else source[0] + '64'}", result, value, **mode)
    if target[0] != "f":
        out.compute(f"saturate.{target}", result, result)
    elif saturates:
        out.compute(f"sat.{through}", result, result)
    if target == "f16":
        out.compute("cvt.f16.f64", result, result, **mode)


# Each comparison as one of lt, le, eq, ne and num: (which, operands swapped, result negated)
_COMPARISONS = {
    **{name: (name, False, False) for name in ("lt", "le", "eq", "ne", "num")},
    **{"gt": ("lt", True, False), "ge": ("le", True, False), "nan": ("num", False, True)},
    **{"lo": ("lt", False, False), "ls": ("le", False, False)},
    **{"hi": ("lt", True, False), "hs": ("le", True, False)},
    **{"ltu": ("le", True, True), "leu": ("lt", True, True), "equ": ("ne", False, True)},
    **{"gtu": ("le", False, True), "geu": ("lt", False, True), "neu": ("eq", False, True)},
}


def _compare(out, modifiers, result, a, b):
    name, kind = modifiers.take(*_COMPARISONS), modifiers.type
    if name is None:
        raise UnknownInstruction("this comparison")
    if kind == "f16":
        a, b, kind = _half_as_double(out, "a", a), _half_as_double(out, "b", b), "f64"
    test, swapped, negated = _COMPARISONS[name]
    out.compute(
        f"setp.{test}.{kind}", result, *((b, a) if swapped else (a, b)), **modifiers.take_float_mode()
    )
    return out.compute("not", result, result) if negated else result


@_lowers("setp")
def _set_predicate(out, opcode, modifiers, results, a, b, other=None):
    result, _, opposite = results.partition("|")
    if not other and not opposite:
        _compare(out, modifiers, result, a, b)
        return
    outcome = _compare(out, modifiers, out.temporary("outcome"), a, b)
    join = modifiers.take("and", "or", "xor") or "and"
    other = out.compute("mov", out.temporary("other"), _predicate(out, other or "1"))
    out.compute(join, result, outcome, other)
    if opposite:
        out.compute(join, opposite, out.compute("not", outcome, outcome), other)


@_lowers("set")
def _set(out, opcode, modifiers, result, a, b):
    true = {"f32": 0x3F800000, "f16": 0x3C00}.get(modifiers.types[0], 2**64 - 1)
    out.compute("selp", result, true, 0, _compare(out, modifiers, out.temporary("outcome"), a, b))


def _access(out, modifiers, address):
    """The base register and the fields of a step that touches memory."""
    if not modifiers.types:
        raise UnknownInstruction("this type")
    base, offset, space = out.address(address)
    return base, {
        "is_volatile": "volatile" in modifiers.rest,
        "space": modifiers.take_space(space),
        "immediate": offset,
        "element_bytes": type_bytes(modifiers.type),
        "elements": int((modifiers.take("v2", "v4") or "v1")[1]),
        "is_signed": modifiers.type[0] == "s",
    }


@_lowers("ld", "ldu")
def _load(out, opcode, modifiers, results, address):
    base, fields = _access(out, modifiers, address)
    out.emit(Kind.load, [base, *split_list(results)], **fields)


@_lowers("st")
def _store(out, opcode, modifiers, address, values):
    base, fields = _access(out, modifiers, address)
    out.emit(Kind.store, [base, *split_list(values)], **fields)


@_lowers("atom", "red")
def _atomic(out, opcode, modifiers, *operands):
    result, address, *arguments = operands if opcode == "atom" else ("_", *operands)
    base, fields = _access(out, modifiers, address)
    stem = ".".join(modifiers.take_all())
    name = stem if stem == "exch" else _name(stem, modifiers.type)
    out.emit(Kind.atomic, [base, result, *arguments], name, **fields)


@_lowers("bra")
def _branch(out, opcode, modifiers, label):
    modifiers.take("uni")
    out.branch(out.scope.labels[label])


@_lowers("ret", "exit", "trap")
def _leave(out, opcode, modifiers):
    modifiers.take("uni")
    if opcode == "ret" and out.scope.after_return:
        out.branch(out.scope.after_return)
    else:
        out.stop(Kind.trap if opcode == "trap" else Kind.exit)


@_lowers("call")
def _call(out, opcode, modifiers, *operands):
    modifiers.take("uni")
    results, name, *arguments = operands if operands[0].startswith("(") else ("()", *operands)
    out.call(name, split_list(results), split_list(arguments[0]) if arguments else [])


@_lowers("membar", "fence", "prefetch", "nanosleep")
def _no_effect(out, opcode, modifiers, *operands):
    modifiers.take_all()
    out.compute("mov", "_", 0)


def _collective(out, name, members, results="_", a=0, b=0, c=0, **fields):
    result, _, second = results.partition("|")
    out.emit(
        Kind.collective, [result, second or "_", a, b, c, members], collective=Collective[name], **fields
    )


def _choice(modifiers, *choices):
    modifiers.take("sync")
    if choice := modifiers.take(*choices):
        return choice
    raise UnknownInstruction(f"none of {', '.join(choices)}")


@_lowers("bar", "barrier")
def _barrier(out, opcode, modifiers, *operands):
    for implied in ("sync", "aligned", "cta"):
        modifiers.take(implied)
    if modifiers.take("warp"):
        _collective(out, "sync", operands[0])
    elif modifiers.take("red") and len(operands) == 3 and operands[1] == "0":
        tally = {"popc": "ballot", "or": "any", "and": "all"}[_choice(modifiers, "popc", "or", "and")]
        out.emit(Kind.barrier, [_predicate(out, operands[2])])
        out.emit(Kind.tally, operands[:1], collective=Collective[tally])
    elif operands == ("0",):
        out.emit(Kind.barrier, [0])
    else:
        raise UnknownInstruction("a named barrier")


@_lowers("shfl")
def _shuffle(out, opcode, modifiers, results, a, b, c, members):
    _collective(out, _choice(modifiers, "up", "down", "bfly", "idx"), members, results, a, b, c)


@_lowers("vote")
def _vote(out, opcode, modifiers, result, predicate, members):
    mode = _choice(modifiers, "ballot", "all", "any", "uni")
    _collective(out, mode, members, result, _predicate(out, predicate))


@_lowers("match")
def _match(out, opcode, modifiers, result, value, members):
    _choice(modifiers, "any")
    _collective(out, "match", members, result, value, element_bytes=type_bytes(modifiers.type))


@_lowers("redux")
def _reduce(out, opcode, modifiers, result, value, members):
    name = _name(_choice(modifiers, "add", "min", "max", "and", "or", "xor"), modifiers.type)
    _collective(out, "redux", members, result, value, operation=name)


@_lowers("activemask")
def _active_mask(out, opcode, modifiers, result):
    _collective(out, "active", 0, result)

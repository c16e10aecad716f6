"""Splits the text of a PTX module into functions, variables and statements."""

import re
from dataclasses import dataclass

_COMMENT = re.compile(r"//.*|/\*(?s:.*?)\*/|^\s*\.(?:version|target|address_size|file|loc)\b.*", re.M)
_FUNCTION = re.compile(
    r"\.(?:entry|func)\s*(?:\((?P<results>[^)]*)\))?\s*(?P<name>[\w$]+)\s*(?:\((?P<parameters>[^)]*)\))?"
    r"(?P<directives>[^{;]*)(?P<opening>[{;])"
)
_VARIABLE = re.compile(
    r"(?P<linkage>(?:\.(?:extern|visible|weak|common)\s+)*)\.(?P<space>param|shared|local|global|const)\s+"
    r"(?:\.align\s+(?P<align>\d+)\s+)?\.(?P<type>[a-z]+\d+)\s+(?:\.ptr\b.*?\.align\s+\d+\s+)?"
    r"(?P<name>[\w$]+)\s*(?:\[(?P<count>\d*)\])?\s*(?:=\s*(?P<values>.*))?",
    re.S,
)
_STATEMENT = re.compile(r"\s*(?:([{}])|([\w$]+):(?!:)|([^;]+);)")
_INSTRUCTION = re.compile(r"(?:@(!?[%\w]+)\s+)?([\w.:]+)\s*(.*)", re.S)
_OPERAND = re.compile(r"\{.*?\}|\[.*?\]|\(.*?\)|[^,\s]+", re.S)


def type_bytes(name):
    return 4 if name == "pred" else int(name[1:]) // 8


@dataclass
class Variable:
    space: str
    name: str
    type: str
    size: int
    alignment: int
    is_array: bool
    values: list


@dataclass
class Statement:
    text: str
    guard: str | None
    opcode: str
    modifiers: list
    operands: list


@dataclass
class Function:
    name: str
    results: list
    parameters: list
    max_threads: int
    body: str


def split_list(text):
    """The items of "{a, b}" or "(a, b)", or a lone item."""
    return re.findall(r"[^{}(),\s]+", text)


def parse_variable(text):
    """The Variable that `text` declares, or None if it is no such declaration."""
    match = _VARIABLE.fullmatch(text.strip())
    if not match:
        return None
    element = type_bytes(match["type"])
    is_array = match["count"] is not None
    return Variable(
        space=match["space"],
        name=match["name"],
        type=match["type"],
        size=element * (int(match["count"] or 0) if is_array else 1),
        alignment=int(match["align"] or element),
        is_array=is_array,
        values=re.findall(r"[^{},\s]+", match["values"] or ""),
    )


def parse_integer(text):
    """The bits of a literal, or None."""
    if text[:2] in ("0f", "0F", "0d", "0D"):
        return int(text[2:], 16)
    return int(text.rstrip("U"), 0) % 2**64 if text[0] in "-0123456789" else None


def statements(body):
    """Yields a str for each label or brace, a Variable for each declaration, and a Statement for the rest."""
    for brace, label, text in _STATEMENT.findall(body):
        if brace or label:
            yield brace or label
        elif text[0] == "." and (variable := parse_variable(text)):
            yield variable
        elif text.strip():
            guard, name, operands = _INSTRUCTION.fullmatch(text.strip()).groups()
            opcode, *modifiers = name.split(".")
            yield Statement(" ".join(text.split()), guard, opcode, modifiers, _OPERAND.findall(operands))


def _end_of_body(text, start):
    depth = 1
    for brace in re.compile(r"[{}]").finditer(text, start):
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            return brace.start()
    raise ValueError("a PTX function is not closed")


def _variables(text, separator):
    return [variable for part in (text or "").split(separator) if (variable := parse_variable(part))]


def architecture(text):
    return int(re.search(r"^\.target sm_(\d+)", text, re.M)[1])


def parse_module(text):
    """The functions that a module defines, by name, and its variables."""
    text = _COMMENT.sub("", text)
    functions, variables, position = {}, [], 0
    while match := _FUNCTION.search(text, position):
        variables += _variables(text[position : match.start()], ";")
        position = match.end()
        if match["opening"] == "{":
            end = _end_of_body(text, position)
            bound = re.search(r"\.(?:maxntid|reqntid)\s+(\d+)(?:, (\d+), (\d+))?", match["directives"])
            functions[match["name"]] = Function(
                name=match["name"],
                results=_variables(match["results"], ","),
                parameters=_variables(match["parameters"], ","),
                max_threads=int(bound[1]) * int(bound[2] or 1) * int(bound[3] or 1) if bound else 1024,
                body=text[position:end],
            )
            position = end + 1
    return functions, variables + _variables(text[position:], ";")

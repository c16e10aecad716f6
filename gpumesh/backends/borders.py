"""The borders that the compiled kernels know, for the structs that carry one as a number."""

IN_KERNELS = ("constant", "edge", "reflect", "wrap")  # as enum Border has them in kernels/shared/position.h


def border_number(name: str) -> int:
    if name not in IN_KERNELS:
        raise ValueError(f"no kernel knows the border {name!r}")
    return IN_KERNELS.index(name)

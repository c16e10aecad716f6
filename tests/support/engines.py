"""Which of the CPU's specialised engines took a job. Their bytes are those of the general ones."""

from gpumesh.backends.cpu import native


def engines_used(call):
    """The names that `note_engine` (kernels/cpu/engines.h) was given during `call()`."""
    native.note_engines(True)
    try:
        call()
    finally:
        names = native.note_engines(False)
    return set(names)

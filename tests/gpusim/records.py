"""What the simulated GPU reports: operations in stream order, counts of work, and errors."""

from dataclasses import astuple, dataclass, field, fields

SECTOR_BYTES = 32


class CudaError(Exception):
    """Makes the API call in progress return `code`. CuPy raises its own error, with this message."""

    def __init__(self, code, message):
        super().__init__(message)
        self.code = code


INVALID_VALUE, OUT_OF_MEMORY, NOT_INITIALISED, INVALID_DEVICE = 1, 2, 3, 101
INVALID_PTX, INVALID_HANDLE, NOT_FOUND, NOT_READY, NOT_SUPPORTED = 218, 400, 500, 600, 801


@dataclass(frozen=True)
class Counts:
    """Work done by kernels. A request is one warp's execution of one memory instruction."""

    warps: int = 0
    warp_instructions: int = 0
    thread_instructions: int = 0  # each warp instruction counts once for each lane that reaches it
    float64_instructions: int = 0  # of the thread instructions
    approximate_instructions: int = 0  # of the thread instructions; a GPU may round these differently
    load_requests: int = 0
    load_bytes: int = 0
    load_sectors: int = 0  # the distinct 32-byte sectors of global memory in each request, summed
    store_requests: int = 0
    store_bytes: int = 0
    store_sectors: int = 0
    shared_requests: int = 0
    shared_passes: int = 0  # more than one for each 128 bytes of a request means bank conflicts
    local_bytes: int = 0
    atomics: int = 0

    def __add__(self, other):
        return Counts(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def traffic(self):
        """Bytes in the sectors requested, as if no cache served any of them."""
        return SECTOR_BYTES * (self.load_sectors + self.store_sectors)

    @property
    def store_efficiency(self):
        return self.store_bytes / (SECTOR_BYTES * self.store_sectors)


COUNT_NAMES = [entry.name for entry in fields(Counts)]


@dataclass(kw_only=True, eq=False)
class Operation:
    stream: int = 0  # as in cupy.cuda.Stream.ptr
    device: int = 0
    # The queue it ran on, and how many operations of each queue are sure to be over when it is.
    queue: object = field(default=None, repr=False)
    clock: dict = field(default_factory=dict, repr=False)

    def precedes(self, other):
        """Whether a GPU must finish this before it starts `other`."""
        return self is not other and self.clock[self.queue] <= other.clock.get(self.queue, 0)

    def may_overlap(self, other):
        return not self.precedes(other) and not other.precedes(self)


@dataclass(eq=False)
class Launch(Operation):
    kernel: str
    grid: tuple
    block: tuple
    shared_bytes: int
    counts: Counts = field(repr=False)
    # From the first to the last byte that it read of each array, and likewise wrote: what must cross the bus
    # to the GPU's memory, if no cache outlives a launch.
    spanned_bytes: int = field(repr=False)


@dataclass(eq=False)
class Copy(Operation):
    direction: str  # "upload", "download", "device" or "host"
    size: int
    pinned: bool  # whether the host's side is page-locked, without which a copy is not asynchronous


@dataclass(eq=False)
class Fill(Operation):
    size: int


@dataclass(eq=False)
class Callback(Operation):
    pass


@dataclass
class Trace:
    operations: list = field(default_factory=list)
    syncs: list = field(default_factory=list)  # the name of each call that made the host wait
    hazards: list = field(default_factory=list)  # a sentence for each pair of accesses that nothing orders

    @property
    def launches(self):
        return [entry for entry in self.operations if isinstance(entry, Launch)]

    @property
    def copies(self):
        return [entry for entry in self.operations if isinstance(entry, Copy)]

    @property
    def uploads(self):
        return [copy for copy in self.copies if copy.direction == "upload"]

    @property
    def downloads(self):
        return [copy for copy in self.copies if copy.direction == "download"]

    @property
    def counts(self):
        return sum((launch.counts for launch in self.launches), Counts())

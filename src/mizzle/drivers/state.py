"""Where the time loop stands: all that a restart needs besides the modules' own state."""

import math
from dataclasses import dataclass, field

# In data/ from a run's beginning until it has reported its end. It holds the run's last step.
UNDER_WAY = ".under_way"


@dataclass
class Progress:
    time: float = 0.0
    step: int = 0
    nreal: int = 1
    last_row: int = -1  # The step of the latest row in the time series.
    last_row_time: float | None = None
    header: str = ""  # The latest header there.
    nt: int = -1  # As it was in the latest run,
    goal: int = 0  # and the step at which that run ends, or would have.
    was_cut_off: bool = False  # That run died, perhaps just after its last save.
    identity: dict[str, str] | None = None
    result_begins: float = math.inf  # From this time on, the run is one measurement.
    changes: list[str] = field(default_factory=list)  # Of parameters, before then.
    journals: dict[str, int] = field(default_factory=dict)  # Lengths in bytes.
    outputs: dict[str, tuple[int, float]] = field(default_factory=dict)  # Number and time of the latest.

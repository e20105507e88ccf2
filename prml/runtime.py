"""What a fit may use of the machine, and how it reports back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import psutil


def available_cores() -> int:
    """The cores that this process may run on."""
    process = psutil.Process()
    if hasattr(process, "cpu_affinity"):
        return len(process.cpu_affinity())
    return psutil.cpu_count() or 1


def _ignore(stage: str, fraction: float) -> None:
    pass


@dataclass(frozen=True)
class Runtime:
    """`progress(stage, fraction)` is called often, from any thread; raising in it stops the fit."""

    threads: int = field(default_factory=available_cores)
    progress: Callable[[str, float], None] = _ignore

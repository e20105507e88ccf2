import sys

from benchmarks.common import print_table
from benchmarks.speed import library, service
from benchmarks.speed.timing import yardstick

PARTS = {
    "core": library.core,
    "fits": library.fits,
    "scaling": library.scaling,
    "service": service.overhead,
    "memory": service.memory,
    "faults": service.faults,
}

for name in sys.argv[1:] or PARTS:
    y = yardstick()  # again for each table, since a shared machine's speed drifts
    print_table(f"{name} (Y = {y:.1f} s)", ["work", "measured", "target", "met"], PARTS[name](y))

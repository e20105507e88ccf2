"""Times against the yardstick Y, in one run on an idle machine.

python -m benchmarks.speed [core] [fits] [scaling] [service] [memory] [faults]
"""

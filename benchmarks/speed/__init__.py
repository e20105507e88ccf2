"""Times against the yardstick Y, in one run on an idle machine.

python -m benchmarks.speed [core] [fits] [scaling] [threads] [service] [memory] [faults]
"""

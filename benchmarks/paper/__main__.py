import sys

from benchmarks.paper import figures, table1, table2

PARTS = {
    "table1": table1.main,
    "bootstrap": table1.bootstrap,
    "table2": table2.main,
    "figure1": figures.figure1,
    "figure2": figures.figure2,
}

for name in sys.argv[1:] or PARTS:
    PARTS[name]()

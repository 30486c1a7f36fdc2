"""Redraw the paper's figures in docs/figures, and print their numbers.

python -m benchmarks.paper [NAME ...]

The names are figure1, figure2, figure3, figure5, figure6, table1, table2 and lesions.
"""

import sys

from benchmarks.paper.comparators import figure3, table1
from benchmarks.paper.convergence import figure1
from benchmarks.paper.learned import figure5, lesions, table2
from benchmarks.paper.orientations import figure2, figure6

PARTS = {
    part.__name__: part
    for part in (figure1, figure2, figure3, figure5, figure6, table1, table2, lesions)
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    for name in sys.argv[1:] or PARTS:
        print(f"## {name}\n")
        PARTS[name]()

"""Arrays by the kind of number that they hold."""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex64]
Float = NDArray[np.float32]
Double = NDArray[np.float64]
Index = NDArray[np.intp]
Chosen = NDArray[np.bool_]  # a flag for each line

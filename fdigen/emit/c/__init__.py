"""C and FMU output, translated from the compiled functions of the Python module."""

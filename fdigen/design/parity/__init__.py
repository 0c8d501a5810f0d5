"""`parity`: tests of a window of samples that need no estimate of the state."""

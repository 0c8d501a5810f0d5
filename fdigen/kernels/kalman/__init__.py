"""The rules of `glr`, `whitening`, `kitanidis` and `tracking`."""

"""The observers of `uio` and `suio`, and their diagnosis."""

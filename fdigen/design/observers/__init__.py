"""Unknown input observers: `uio` and `suio`."""

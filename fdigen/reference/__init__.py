"""What a detector must say of a recording: its own kernels, run on filters and statistics in NumPy.

That arithmetic is by another algorithm than the traced one where there is one, such as QR for
Gram-Schmidt. A family's module here has `supply(design, detector) -> list[Arithmetic]`.
"""

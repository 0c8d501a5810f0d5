"""Puts a design's detector together from kernels, for the emitter and the reference alike."""

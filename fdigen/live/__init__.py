"""Monitors a running plant, from the readings that a broker or a server sends."""

"""Turns implicit equations into explicit ones: lowers their index, sorts and solves them."""

"""Fits over many days and windows: the cube's variables, regimes, warnings and accessor."""

"""Floating-point measurements: eigenvalues, norms, Nyquist counts and simulation."""

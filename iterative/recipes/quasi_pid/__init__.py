"""Shimizu and Tamura's P·quasi-I·D design: stabilise the zero dynamics, then raise the gain Γ."""

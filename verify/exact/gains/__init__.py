"""Exact proofs that every gain in a box stabilises a loop, or that none does."""

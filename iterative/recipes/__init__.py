"""Closed-form tunings, and loop pairing."""

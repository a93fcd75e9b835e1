"""Grow, split and cover boxes of gains or delays."""

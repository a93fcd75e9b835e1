"""Gain recursions for noisy sampled plants, and the laws that run them."""

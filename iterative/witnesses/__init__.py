"""Propose proofs and lower bounds. Only ``verify`` says what they prove."""

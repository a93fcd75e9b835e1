"""Solve the full-order LMIs through Riccati equations, and propose witnesses for their value."""

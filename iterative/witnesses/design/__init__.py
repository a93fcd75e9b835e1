"""Find the witnesses that prove a design's claims, or that no design exists."""

"""Find what proves a user's own LMI: a point inside it, and multipliers inside its dual."""

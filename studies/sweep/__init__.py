"""Studies: many seeded cases, the workers that solve them, and their tables."""

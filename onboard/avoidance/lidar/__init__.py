"""Navigation by laser scans: Agarwal's chapter 6, with a grid and a planner above it."""

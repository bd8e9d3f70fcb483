"""Private. Published tables and the bundled example; README.md gives their layout and credit."""

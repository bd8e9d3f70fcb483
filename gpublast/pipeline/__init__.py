"""Private. The stages of a search, and the loop that runs them."""

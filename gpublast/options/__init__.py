"""The settings of a search: their one declaration, and the readers of their values."""

"""The stages of a search, from query set-up to ranking. They follow the plan, and never test a program's name."""

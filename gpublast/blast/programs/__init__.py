"""The programs and their tasks. Each turns the user's settings into a plan for the stages."""

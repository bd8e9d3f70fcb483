"""The programs, and the plans that are made for them.

Each program has a module that declares its alphabets, its tasks with their defaults, and the settings that it takes.
`registry.py` lists them. These modules import no NumPy, so that `-help` and `-version` answer at once. `planning.py`
turns a program and the user's settings into a plan, by way of the modules whose names end in `_plan`.
"""

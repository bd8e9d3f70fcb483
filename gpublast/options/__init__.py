"""The settings of a search, and the typed groups of options that the rest of gpublast reads.

`settings.py` gathers the settings, each declared once, and parses their values with the readers of `values.py`.
`sets.py` names the sets of settings that a program can take. `groups.py` and `runtime.py` hold the parsed values, with
defaults filled in.
"""

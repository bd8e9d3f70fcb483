"""Private. Published tables and the bundled example; README.md gives their layout and credit."""

from pathlib import Path

FOLDER = Path(__file__).parent  # importlib.resources would load zipfile in every search

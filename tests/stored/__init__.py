"""Files as each format version wrote them. They are never rewritten: a new format adds its own."""

from pathlib import Path

FOLDER = Path(__file__).parent

"""The three simulation studies of Katzfuss (2013), section 4.1. Run `python -m examples.paper_studies`."""

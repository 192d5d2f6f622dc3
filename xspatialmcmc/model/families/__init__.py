"""How a value is distributed, given the field. Each family is one module."""

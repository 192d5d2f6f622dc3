"""Files as each release wrote them. They are never rewritten: a new format adds a folder of its own."""

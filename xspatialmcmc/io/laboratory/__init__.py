"""A laboratory's columns of qualifiers and limits, and the results that they censor."""

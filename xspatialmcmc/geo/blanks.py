"""How people write that a cell has no value. Each pattern suits both Python's `re` and Arrow."""

# In a column of text, only the first of these is missing: the others may be classes.
BLANK = r"|NA|na|(?i:#?n/a|<na>|<null>|\\n)|NaN|nan|NAN|NULL|[Nn]ull"
MAYBE_ZERO = "(?i:nil|none)"
NO_NUMBER = (
    rf"{BLANK}|{MAYBE_ZERO}|(?i:na|-?nan|null|missing|no ?data|n\.a\.|--?|[–—?.*]"
    r"|#nv|#div/\d!|#(?:value|num|null|ref)!)"
)

"""The public functions: check arguments, strip labels, call down, and put labels back."""

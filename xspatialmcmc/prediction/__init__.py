"""From a draw of the parameters to the field at new locations."""

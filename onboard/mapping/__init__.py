"""Maps of free and occupied space."""

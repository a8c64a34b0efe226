"""From the user's frames, files and formulas to arrays and names."""

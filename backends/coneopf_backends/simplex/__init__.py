"""A dual simplex method for many small linear programs that differ in what is switched off."""

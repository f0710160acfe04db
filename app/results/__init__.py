"""What the library returns: results that print, plot, save and show themselves in Jupyter."""

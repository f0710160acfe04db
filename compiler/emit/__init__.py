"""From routines to Python and C."""

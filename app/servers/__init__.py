"""What cmpc serves to other programs."""

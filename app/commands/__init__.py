"""The commands, in one file for each section of `cmpc --help`."""

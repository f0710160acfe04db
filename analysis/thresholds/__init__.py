"""The numbers that a paper reports beside R0."""

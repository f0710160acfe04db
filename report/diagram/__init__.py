"""Flow diagrams: what they show, where each thing goes, and the formats that they are written in."""

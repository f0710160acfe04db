"""From the flow graph to straight-line routines over arrays, with their derivatives and switches."""

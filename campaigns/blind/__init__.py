"""Model-written bad chips, made from each datasheet and simulated chip without sight of a plan."""

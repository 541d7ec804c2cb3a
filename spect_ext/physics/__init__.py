"""How activity becomes counts: the projector, collimators, weights and scatter."""

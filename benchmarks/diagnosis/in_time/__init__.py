"""How a record changes from shot to shot: bursts, prepared states and wander."""

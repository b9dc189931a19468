"""Linear, mixed-integer and conic programs, from a solver's claim to a status that is true."""

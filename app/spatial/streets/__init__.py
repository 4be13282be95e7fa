"""Streets: splitting lines into segments, the network that they form, and names for places on it."""

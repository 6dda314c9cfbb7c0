"""From a pilot run of particles to clusters, cells and a time step."""

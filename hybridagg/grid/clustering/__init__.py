"""From a population to its clusters, by way of a pilot run of particles."""

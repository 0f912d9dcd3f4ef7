"""The Markov random field over ratings: potentials, edges and learners."""

"""The Gibbs sampler for the McCall model of Christensen and Kiefer."""

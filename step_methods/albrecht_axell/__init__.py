"""A latent-type Gibbs sampler for the unrestricted mixture of Eckstein and Wolpin (1990)."""

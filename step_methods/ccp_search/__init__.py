"""The sampler for Arcidiacono, Gyetvai, Maurel and Jardim (2023)."""

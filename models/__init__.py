"""The base class of all models, then one folder per paper."""

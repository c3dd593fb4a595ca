"""Wage offers, and the reservation wage of a searcher who faces them."""

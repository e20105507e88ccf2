"""Predictive recursion and its marginal likelihood, for any model."""

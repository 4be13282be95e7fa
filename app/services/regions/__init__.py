"""Regions, and what an administrator defines for them: crime types, shifts, exclusion zones and covariates."""

//! Pooled OLS with panel-corrected standard errors.

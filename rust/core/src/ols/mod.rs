//! The ols family.

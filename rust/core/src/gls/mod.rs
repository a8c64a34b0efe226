//! The gls family.

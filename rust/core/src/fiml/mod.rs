//! The fiml family.

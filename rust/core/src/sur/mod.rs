//! The sur family.

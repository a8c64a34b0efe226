//! The independence family.

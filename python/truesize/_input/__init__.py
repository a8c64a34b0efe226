"""From files, frames and formulas to aligned arrays."""

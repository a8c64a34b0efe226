"""What every fit and every test returns."""

"""Rejection rates of true hypotheses. Run each as `python -m benches.size.NAME`."""

"""The models. Each is a fit, a test plan and a sampler."""

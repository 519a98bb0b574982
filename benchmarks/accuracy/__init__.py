"""Accuracy on real and synthetic scenes, beside the usual baselines."""

"""This package measures the paper's figures and claims."""

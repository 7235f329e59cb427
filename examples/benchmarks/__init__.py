"""This solver beside its peers. From the repository's root: python -m examples.benchmarks -h"""

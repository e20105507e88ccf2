"""Reproduces Martin & Tokdar.

python -m benchmarks.paper [table1] [bootstrap] [table2] [figure1] [figure2]
"""

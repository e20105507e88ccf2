"""Speed, memory and long simulations. Each module runs with python -m."""

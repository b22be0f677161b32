"""This package deals with the machine: child processes, threads, compiled code and the console."""

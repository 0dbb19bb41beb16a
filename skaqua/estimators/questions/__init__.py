"""The questions that follow a fit: how good are my rows, and what if the limits change?"""

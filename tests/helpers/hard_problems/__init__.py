"""Synthetic problems with the tariffs and limits of real agencies, and a referee for their answers.

cities, tariffs, generator   a problem from a seed
sums, rules, programme       the model, written again without the product's code
polish, multistart, steps    the search for better fares
verdicts, records            what an answer is worth, and the best fares known so far
"""

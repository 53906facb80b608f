"""The searches around local solves: over starts, over steps and along a sweep.

multistart, starts, surveying  the loop over starts, and where a better optimum may lie
scan, mixing                   many prices for every cell in few evaluations; the best choice
branch_and_bound               fares on their steps
rounded                        rounded prices, with `lines`, `plateaus` and `screen`
continuation                   following one optimum, and confirming it without tables
projection                     the nearest fares within the rules and the limits on trips
"""

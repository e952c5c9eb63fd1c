"""`_process`: a step, rearranged to work on many samples at once with the same result.

The step is cut into segments that share no state, and each becomes a loop of its own over a short buffer.
"""

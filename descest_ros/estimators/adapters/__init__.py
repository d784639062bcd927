"""What lets every estimator take more than matrices, by standing between it and its user.

padded.py      constant terms and limits
unwrapping.py  angles
"""

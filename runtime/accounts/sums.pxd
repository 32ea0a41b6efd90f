# Only Python calls the functions of sums.pyx.

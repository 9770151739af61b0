"""What every other package may use: errors, dates, numbers, words, and the machinery of the kernels."""

"""Log-likelihoods: how trials are laid out for the kernels, and what is integrated out."""

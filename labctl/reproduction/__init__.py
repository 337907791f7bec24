"""Our version of every data figure of Dago, Ciliberto and Bellon, arXiv:2306.15573."""

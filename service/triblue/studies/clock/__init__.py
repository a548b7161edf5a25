"""One clock against a system's time, its broadcast UTC or a precise product, with the uncertainty."""

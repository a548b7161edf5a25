"""Where the satellites and the antenna are, and what the broadcast models say a pseudorange holds."""

"""Where the effort goes. Nothing here can change the mean of a result."""

"""What a source's term names and a paper's labels mean, in the target's variables."""
